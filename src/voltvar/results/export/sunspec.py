"""SunSpec's 700 series: register values for each DER, and one table of the Volt/VAR points."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence

from voltvar.results.csv_file import csv_text
from voltvar.results.export.curves import DerCurve, warn, within_ranges
from voltvar.results.export.modes import (
    constant_kvar,
    volt_watt_points,
    warn_of_ranges,
    watt_var_points,
)
from voltvar.rules.curve import MAX_DEADBAND_PU, MAX_SIGMA_PU
from voltvar.rules.ride_through import CATEGORIES
from voltvar.rules.settings import Nameplate

Model = dict[str, object]

#: A register times ten to this power is its value. A finer one would overflow 16 bits.
_SCALE_FACTOR = -2
_VA_MAX_PCT = 3  # the models' code for vars in percent of the VA rating
_CURVES = 2
_MOST_UINT16, _MOST_UINT32 = 2**16 - 2, 2**32 - 2
_HEADER = (
    *("der", "file", "Ena", "DeptRef", "VRef_pct", "RspTms_s"),
    *(f"Pt{number}_{name}_pct" for number in range(1, 5) for name in ("V", "Var")),
    "Pri",
)


def sunspec_files(curves: Sequence[DerCurve], warnings: list[str]) -> dict[str, str]:
    """Return a JSON device for each DER, and its Volt/VAR points unscaled as CSV."""
    held = within_ranges([curve for curve in curves if curve.held], warnings)
    warn_of_ranges(held, warnings)
    warn(
        warnings,
        (c for c in held if c.nameplate.no_vars_below_kw or c.nameplate.full_vars_from_kw),
        "SunSpec has no point for the var limits at low output of {}. They are the inverter's own.",
    )
    warn(
        warnings,
        (c for c in held if c.mode == "constant_pf" and c.nameplate.priority == "watt"),
        "SunSpec has no priority for a constant power factor, so that of {} is not written.",
    )
    files, rows = {}, []
    for curve in held:
        name = f"{curve.stem}.json"
        files[name] = json.dumps({"name": curve.stem, "models": _models(curve)}, indent=1) + "\n"
        reference_pct, points = _points_pct(curve)
        head = (curve.rule.name, name, int(curve.enabled), "VA_MAX_PCT", round(reference_pct, 5))
        values = (round(value, 5) for point in points for value in point)
        priority = "REACTIVE" if _priority(curve.nameplate) else "ACTIVE"
        rows.append((*head, curve.rule.response_s, *values, priority))
    return {**files, "model_705.csv": csv_text(_HEADER, rows)}


def _models(curve: DerCurve) -> list[Model]:
    plate, models = curve.nameplate, [_volt_var(curve)]
    if curve.has_whole_nameplate:
        models += [_wiring(plate), _capacity(curve), _fixed_vars(curve), _watt_var(curve)]
    elif curve.mode in ("constant_pf", "constant_q"):
        models.append(_fixed_vars(curve))
    elif curve.mode == "watt_var":
        models.append(_watt_var(curve))
    return [*models, _volt_watt(plate)] if plate.volt_watt else models


def _points_pct(curve: DerCurve) -> tuple[float, list[tuple[float, float]]]:
    """Return VRef, and the points that it shifts.

    Devices differ in how they apply VRef, so it stays at 100% if the points are in range about it.
    """
    reference_pu, points = 1.0, curve.points(curve.rule.v_ref_pu)
    v1, v2, v3, v4 = (round(v_pu - 1, 7) for v_pu, _ in points)
    if not (-MAX_DEADBAND_PU <= v2 <= 0 <= v3 <= MAX_DEADBAND_PU and max(-v1, v4) <= MAX_SIGMA_PU):
        reference_pu, points = curve.rule.v_ref_pu, curve.points(1.0)
    return 100 * reference_pu, [(100 * v, _share_pct(q, curve.nameplate)) for v, q in points]


def _share_pct(q_kvar: float, plate: Nameplate) -> float:
    return 100 * q_kvar / plate.kva if q_kvar else 0.0


def _register(value: float) -> int:
    return round(value * 10.0**-_SCALE_FACTOR)


def _var_register(share_pct: float) -> int:
    """Rounded toward 0, to stay within the rating."""
    return math.trunc(share_pct * 10.0**-_SCALE_FACTOR * (1 + 1e-9))


def _priority(plate: Nameplate) -> int:
    return int(plate.priority != "watt")


def _curve_model(
    model_id: int, enabled: bool, stored: Model, points: list[Model], registers: tuple[int, int]
) -> Model:
    """``registers`` are those of the model's head, and those of each curve before its points."""
    return {
        "ID": model_id,
        "L": registers[0] + _CURVES * (registers[1] + 2 * len(points)),
        "Ena": int(enabled),
        "AdptCrvReq": 2,
        "AdptCrvRslt": 1,
        "NPt": len(points),
        "NCrv": _CURVES,
        "RvrtTms": 0,
        "RvrtRem": 0,
        "RvrtCrv": 0,
        # Curve 1 shows what is in force and is read-only. Curve 2 is written, then adopted.
        "Crv": [
            {"ActPt": len(points), **stored, "ReadOnly": read_only, "Pt": points}
            for read_only in (1, 0)
        ],
    }


def _volt_var(curve: DerCurve) -> Model:
    reference_pct, points = _points_pct(curve)
    stored: Model = {
        "DeptRef": _VA_MAX_PCT,
        "Pri": _priority(curve.nameplate),
        "VRef": _register(reference_pct),
        "VRefAuto": _register(reference_pct),
        "VRefAutoEna": 0,
        "VRefAutoTms": 300,
        "RspTms": min(_register(curve.rule.response_s), _MOST_UINT32),
    }
    registers: list[Model] = [{"V": _register(v), "Var": _var_register(q)} for v, q in points]
    scales = dict.fromkeys(("V_SF", "DeptRef_SF", "RspTms_SF"), _SCALE_FACTOR)
    return _curve_model(705, curve.enabled, stored, registers, (13, 10)) | scales


def _volt_watt(plate: Nameplate) -> Model:
    assert plate.volt_watt
    stored: Model = {
        "DeptRef": int(plate.volt_watt.of_available),
        "RspTms": min(_register(plate.volt_watt.response_s), _MOST_UINT32),
    }
    points: list[Model] = [
        {"V": _register(100 * v), "W": _register(100 * p)} for v, p in volt_watt_points(plate)
    ]
    scales = dict.fromkeys(("V_SF", "DeptRef_SF", "RspTms_SF"), _SCALE_FACTOR)
    return _curve_model(706, True, stored, points, (13, 5)) | scales


def _watt_var(curve: DerCurve) -> Model:
    plate, enabled = curve.nameplate, curve.mode == "watt_var"
    giving = watt_var_points(curve) if enabled else [(0.2, 0.0), (0.5, 0.0), (1.0, 0.0)]
    points: list[Model] = [
        {"W": _register(100 * p_pu), "Var": _var_register(_share_pct(q_kvar, plate))}
        for p_pu, q_kvar in [*((-p, _mirrored(q, plate)) for p, q in reversed(giving)), *giving]
    ]
    stored: Model = {"DeptRef": _VA_MAX_PCT, "Pri": _priority(plate)}
    scales = dict.fromkeys(("W_SF", "DeptRef_SF"), _SCALE_FACTOR)
    return _curve_model(712, enabled, stored, points, (12, 4)) | scales


def _mirrored(q_kvar: float, plate: Nameplate) -> float:
    return min(max(-q_kvar, -plate.absorb_kvar), plate.kvar_max)


def _fixed_vars(curve: DerCurve) -> Model:
    """A mode that is not wanted is switched off, since only one may run at a time."""
    plate, settings = curve.nameplate, curve.rule.settings
    model: Model = {"ID": 704, "L": 65, "PFWInjEna": 0, "VarSetEna": 0}
    if curve.mode == "constant_pf":
        factor = round(10_000 * float(settings["power_factor"]))
        excitation = int(settings["excitation"] == "absorb")
        model |= {"PFWInjEna": 1, "PF_SF": -4, "PFWInj": {"PF": factor, "Ext": excitation}}
    if curve.mode == "constant_q":
        model |= {"VarSetEna": 1, "VarSetMod": _VA_MAX_PCT, "VarSetPri": _priority(plate)}
        share = _var_register(_share_pct(constant_kvar(curve), plate))
        model |= {"VarSetPct": share, "VarSetPct_SF": _SCALE_FACTOR}
    return model


def _wiring(plate: Nameplate) -> Model:
    return {"ID": 701, "L": 153, "ACType": min((plate.phases or 1) - 1, 2)}


def _capacity(curve: DerCurve) -> Model:
    plate = curve.nameplate
    model: Model = {"ID": 702, "L": 50}
    for scale_key, ratings in {
        "W_SF": {"WMaxRtg": 1000 * plate.rated_kw},
        "VA_SF": {"VAMaxRtg": 1000 * plate.kva},
        "Var_SF": {"VarMaxInjRtg": 1000 * plate.kvar_max, "VarMaxAbsRtg": 1000 * plate.absorb_kvar},
        "V_SF": {"VNomRtg": curve.rated_v or 0.0},
    }.items():
        if most := max(ratings.values()):
            model[scale_key] = scale = math.ceil(math.log10(most / _MOST_UINT16))
            model |= {key: round(value / 10.0**scale) for key, value in ratings.items()}
    if plate.ride_through:
        model["AbnOpCatRtg"] = list(CATEGORIES).index(plate.ride_through)
    return model
