"""EPRI's common file format for IEEE 1547 settings, as OpenDER reads it."""

from __future__ import annotations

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
from voltvar.results.export.opender_model import MODEL_FOLDER, model_text
from voltvar.rules.settings import DEFAULT_KVAR_PER_KVA, DEFAULT_RESPONSE_S, Nameplate

_ASSUMED_V = 240.0
_ROUNDING = 0.005  # 73.9 kvar on 168 kVA is the standard's 44%, written to one decimal


def epri_files(curves: Sequence[DerCurve], warnings: list[str]) -> dict[str, str]:
    """Return one applied-settings file for each DER, and its model parameters for OpenDER."""
    held = within_ranges([curve for curve in curves if curve.held], warnings)
    warn_of_ranges(held, warnings)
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
        (c for c in rated if min(_var_ratings(c)) < DEFAULT_KVAR_PER_KVA * _va(c)),
        "The var rating of {} is below the 44% of kVA that IEEE 1547 requires. The file states "
        "it as it is, and OpenDER will warn.",
    )
    warn(
        warnings,
        (c for c in rated if c.nameplate.priority == "watt"),
        f"A settings file cannot hold the watt priority of {{}}. {MODEL_FOLDER}/ has it as a "
        "capability curve: give OpenDER that file too. On an inverter, set it by hand.",
    )
    warn(
        warnings,
        (
            c
            for c in rated
            if (own := c.nameplate.volt_watt)
            and (own.of_available or len(volt_watt_points(c.nameplate)) > 2)
        ),
        "A settings file holds Volt/Watt as two points in pu of the rated kW. The curve of {} has "
        "more, or is of the available power, so its two ends are written that way.",
    )
    files = {f"{c.stem}.csv": csv_text(("PARAMETER", "VALUE"), _settings(c)) for c in rated}
    return files | {
        f"{MODEL_FOLDER}/{c.stem}.csv": model_text(c) for c in rated if c.has_whole_nameplate
    }


def _va(curve: DerCurve) -> float:
    return round(1000 * curve.nameplate.kva, 3)


def _var_ratings(curve: DerCurve) -> list[float]:
    """Return the vars that it may inject and absorb. OpenDER refuses a rating of 0."""
    required = round(DEFAULT_KVAR_PER_KVA * _va(curve) + 0.001, 3)  # clear of float rounding
    ratings = (
        min(max(round(1000 * kvar, 3), 0.001), _va(curve))
        for kvar in (curve.nameplate.kvar_max, curve.nameplate.absorb_kvar)
    )
    return [max(var, required) if var > required * (1 - _ROUNDING) else var for var in ratings]


def _share(curve: DerCurve, q_kvar: float) -> float:
    """Return vars in pu of the VA rating, rounded toward 0 to stay within the var rating."""
    share = math.trunc(q_kvar / curve.nameplate.kva * 1e7 * (1 + 1e-12)) / 1e7
    if share and abs(share) > _var_ratings(curve)[int(q_kvar < 0)] / _va(curve) - 1e-12:
        return round(share - math.copysign(1e-7, share), 7)
    return share


def _switch(on: object) -> str:
    return "ENABLED" if on else "DISABLED"


def _settings(curve: DerCurve) -> list[tuple[str, object]]:
    plate = curve.nameplate
    watts = min(round(1000 * (plate.kw or plate.kva), 3), _va(curve))
    charges = (plate.element or "").lower().startswith("storage.")
    phases = f"; phases {plate.phases}" if plate.phases else ""
    priority = f"; {plate.priority} priority" if plate.priority else ""
    rows: list[tuple[str, object]] = [
        ("MT_FILE_INFO_TYPE", "AS"),
        (
            "COMMENT",
            f"Settings for {curve.stem} from voltvar ({curve.rule.rule}){phases}{priority}",
        ),
        ("NP_P_MAX", watts),
        ("NP_VA_MAX", _va(curve)),
        *zip(("NP_Q_MAX_INJ", "NP_Q_MAX_ABS"), _var_ratings(curve), strict=True),
        ("NP_P_MAX_CHARGE", watts if charges else 0),
        ("NP_APPARENT_POWER_CHARGE_MAX", _va(curve) if charges else 0),
        ("NP_AC_V_NOM", round(curve.rated_v or _ASSUMED_V, 2)),
        ("NP_NORMAL_OP_CAT", "CAT_A" if curve.rule.rule == "category_a" else "CAT_B"),
        # OpenDER takes its trip limits from a category, so it needs one.
        ("NP_ABNORMAL_OP_CAT", (plate.ride_through or "category_iii").replace("egory", "").upper()),
        # The standard lets only one reactive power mode run at a time.
        ("CONST_PF_MODE_ENABLE-AS", _switch(curve.mode == "constant_pf")),
        ("CONST_Q_MODE_ENABLE-AS", _switch(curve.mode == "constant_q")),
        ("QP_MODE_ENABLE-AS", _switch(curve.mode == "watt_var")),
        ("QV_MODE_ENABLE-AS", _switch(curve.enabled)),
        ("QV_VREF-AS", round(curve.rule.v_ref_pu, 7)),
        ("QV_VREF_AUTO_MODE-AS", "DISABLED"),
    ]
    # The reader shifts the points by VREF - 1.
    for number, (v_pu, q_kvar) in enumerate(curve.points(1.0), start=1):
        rows.append((f"QV_CURVE_V{number}-AS", round(v_pu, 7)))
        rows.append((f"QV_CURVE_Q{number}-AS", _share(curve, q_kvar)))
    rows.append(("QV_OLRT-AS", curve.rule.response_s if curve.enabled else DEFAULT_RESPONSE_S))
    return rows + _open_loop_mode(curve, charges) + _volt_watt(plate)


def _open_loop_mode(curve: DerCurve, charges: bool) -> list[tuple[str, object]]:
    plate, settings = curve.nameplate, curve.rule.settings
    if curve.mode == "constant_pf":
        excitation = "ABS" if settings["excitation"] == "absorb" else "INJ"
        return [("CONST_PF_EXCITATION-AS", excitation), ("CONST_PF-AS", settings["power_factor"])]
    if curve.mode == "constant_q":
        return [("CONST_Q-AS", _share(curve, constant_kvar(curve)))]
    rows: list[tuple[str, object]] = []
    for number, (p_pu, q_kvar) in enumerate(
        watt_var_points(curve) if curve.mode == "watt_var" else (), start=1
    ):
        rows.append((f"QP_CURVE_P{number}_GEN-AS", round(p_pu, 7)))
        rows.append((f"QP_CURVE_Q{number}_GEN-AS", _share(curve, q_kvar)))
        if charges:
            mirrored_kvar = min(max(-q_kvar, -plate.absorb_kvar), plate.kvar_max)
            rows.append((f"QP_CURVE_P{number}_LOAD-AS", -round(p_pu, 7)))
            rows.append((f"QP_CURVE_Q{number}_LOAD-AS", _share(curve, mirrored_kvar)))
    return rows


def _volt_watt(plate: Nameplate) -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = [("PV_MODE_ENABLE-AS", _switch(plate.volt_watt))]
    if plate.volt_watt:
        first, *_, last = volt_watt_points(plate)
        for number, (v_pu, p_pu) in ((1, first), (2, last)):
            rows.append((f"PV_CURVE_V{number}-AS", round(v_pu, 7)))
            rows.append((f"PV_CURVE_P{number}-AS", round(p_pu, 7)))
        rows.append(("PV_OLRT-AS", plate.volt_watt.response_s))
    return rows
