"""SunSpec model 705, DER Volt-Var: register values for each DER, and one table of the points."""

from __future__ import annotations

import json
from collections.abc import Sequence

from voltvar.results.csv_file import csv_text
from voltvar.results.export.curves import DerCurve

#: A register times ten to this power is its value. A finer one would overflow 16 bits.
_SCALE_FACTOR = -2
_VA_MAX_PCT, _REACTIVE = 3, 1  # the model's codes for DeptRef and Pri
_POINTS, _CURVES = 4, 2
_HEAD_REGISTERS, _CURVE_REGISTERS = 13, 10
_MOST_UINT32 = 2**32 - 2
_HEADER = (
    *("der", "file", "Ena", "DeptRef", "VRef_pct", "RspTms_s"),
    *(f"Pt{number}_{name}_pct" for number in range(1, _POINTS + 1) for name in ("V", "Var")),
)


def sunspec_files(curves: Sequence[DerCurve], warnings: list[str]) -> dict[str, str]:
    """Return a JSON device for each DER, and the same points unscaled as CSV."""
    files, rows = {}, []
    for curve in curves:
        if curve.held:
            name = f"{curve.stem}.json"
            files[name] = (
                json.dumps({"name": curve.stem, "models": [_model(curve)]}, indent=1) + "\n"
            )
            points = [round(value, 5) for point in _points_pct(curve) for value in point]
            head = (curve.rule.name, name, int(curve.enabled), "VA_MAX_PCT", 100)
            rows.append((*head, curve.rule.response_s, *points))
    return {**files, "model_705.csv": csv_text(_HEADER, rows)}


def _points_pct(curve: DerCurve) -> list[tuple[float, float]]:
    # With VRef at 100% and the reference in the points, it does not matter whether a device
    # shifts, scales or ignores by VRef.
    return [
        (100 * v_pu, 100 * q_kvar / curve.nameplate.kva if q_kvar else 0.0)
        for v_pu, q_kvar in curve.points(curve.rule.v_ref_pu)
    ]


def _register(value: float) -> int:
    return round(value * 10.0**-_SCALE_FACTOR)


def _model(curve: DerCurve) -> dict[str, object]:
    stored = {
        "ActPt": _POINTS,
        "DeptRef": _VA_MAX_PCT,
        "Pri": _REACTIVE,
        "VRef": _register(100),
        "VRefAuto": _register(100),
        "VRefAutoEna": 0,
        "VRefAutoTms": 300,
        "RspTms": min(_register(curve.rule.response_s), _MOST_UINT32),
    }
    points = [{"V": _register(v), "Var": _register(var)} for v, var in _points_pct(curve)]
    return {
        "ID": 705,
        "L": _HEAD_REGISTERS + _CURVES * (_CURVE_REGISTERS + 2 * _POINTS),
        "Ena": int(curve.enabled),
        "AdptCrvReq": 2,
        "AdptCrvRslt": 1,
        "NPt": _POINTS,
        "NCrv": _CURVES,
        "RvrtTms": 0,
        "RvrtRem": 0,
        "RvrtCrv": 0,
        "V_SF": _SCALE_FACTOR,
        "DeptRef_SF": _SCALE_FACTOR,
        "RspTms_SF": _SCALE_FACTOR,
        # Curve 1 shows what is in force and is read-only. Curve 2 is written, then adopted.
        "Crv": [{**stored, "ReadOnly": read_only, "Pt": points} for read_only in (1, 0)],
    }
