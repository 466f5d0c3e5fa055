"""EPRI's common file format for IEEE 1547 settings, as OpenDER reads it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from voltvar.results.csv_file import csv_text
from voltvar.results.export.curves import DerCurve, warn
from voltvar.rules.settings import DEFAULT_KVAR_PER_KVA, DEFAULT_RESPONSE_S

_ASSUMED_V = 240.0
_ROUNDING = 0.005  # 73.9 kvar on 168 kVA is the standard's 44%, written to one decimal


def epri_files(curves: Sequence[DerCurve], warnings: list[str]) -> dict[str, str]:
    """Return one applied-settings file for each DER."""
    held = [curve for curve in curves if curve.held]
    warn(warnings, (c for c in held if not c.nameplate.kva), "{}: no rating, and so no file.")
    rated = [curve for curve in held if curve.nameplate.kva]
    warn(
        warnings,
        (c for c in rated if not c.nameplate.nominal_v),
        f"The voltage of {{}} is not known, so NP_AC_V_NOM is {_ASSUMED_V:g} V. Correct it; the "
        "curve is in per unit and stays the same.",
    )
    warn(
        warnings,
        (c for c in rated if c.nameplate.kw is None),
        "The kW of {} is not known, so NP_P_MAX is the kVA rating.",
    )
    warn(
        warnings,
        (c for c in rated if _var_rating(c) < DEFAULT_KVAR_PER_KVA * _va(c)),
        "The var rating of {} is below the 44% of kVA that IEEE 1547 requires. The file states "
        "it as it is, and OpenDER will warn.",
    )
    return {f"{c.stem}.csv": csv_text(("PARAMETER", "VALUE"), _settings(c)) for c in rated}


def _va(curve: DerCurve) -> float:
    return round(1000 * curve.nameplate.kva, 3)


def _var_rating(curve: DerCurve) -> float:
    var = min(round(1000 * curve.nameplate.kvar_max, 3), _va(curve))
    required = round(DEFAULT_KVAR_PER_KVA * _va(curve) + 0.001, 3)  # clear of float rounding
    return max(var, required) if var > required * (1 - _ROUNDING) else var


def _settings(curve: DerCurve) -> list[tuple[str, object]]:
    plate = curve.nameplate
    # The rated voltage of an inverter with several phases is line to line.
    wye = (plate.phases or 1) > 1 and not plate.delta
    volts = plate.nominal_v * (math.sqrt(3) if wye else 1) if plate.nominal_v else _ASSUMED_V
    rows: list[tuple[str, object]] = [
        ("MT_FILE_INFO_TYPE", "AS"),
        ("COMMENT", f"Volt/VAR settings for {curve.stem} from voltvar ({curve.rule.rule})"),
        ("NP_P_MAX", min(round(1000 * (plate.kw or plate.kva), 3), _va(curve))),
        ("NP_VA_MAX", _va(curve)),
        ("NP_Q_MAX_INJ", _var_rating(curve)),
        ("NP_Q_MAX_ABS", _var_rating(curve)),
        ("NP_P_MAX_CHARGE", 0),
        ("NP_APPARENT_POWER_CHARGE_MAX", 0),
        ("NP_AC_V_NOM", round(volts, 2)),
        ("NP_NORMAL_OP_CAT", "CAT_A" if curve.rule.rule == "category_a" else "CAT_B"),
        ("NP_ABNORMAL_OP_CAT", "CAT_III"),  # OpenDER takes its trip limits from a category
        # The standard lets only one reactive power mode run at a time.
        ("CONST_PF_MODE_ENABLE-AS", "DISABLED"),
        ("CONST_Q_MODE_ENABLE-AS", "DISABLED"),
        ("QP_MODE_ENABLE-AS", "DISABLED"),
        ("QV_MODE_ENABLE-AS", "ENABLED" if curve.enabled else "DISABLED"),
        ("QV_VREF-AS", round(curve.rule.v_ref_pu, 7)),
        ("QV_VREF_AUTO_MODE-AS", "DISABLED"),
    ]
    # The reader shifts the points by VREF - 1. Vars round toward 0, to stay within the rating.
    for number, (v_pu, q_kvar) in enumerate(curve.points(1.0), start=1):
        share = math.trunc(q_kvar / plate.kva * 1e7 * (1 + 1e-12)) / 1e7
        if abs(share) > _var_rating(curve) / _va(curve) - 1e-12:
            share = round(share - math.copysign(1e-7, share), 7) if share else 0.0
        rows += [(f"QV_CURVE_V{number}-AS", round(v_pu, 7)), (f"QV_CURVE_Q{number}-AS", share)]
    return [*rows, ("QV_OLRT-AS", curve.rule.response_s if curve.enabled else DEFAULT_RESPONSE_S)]
