"""OpenDER's model parameters: what it must know of a DER that a settings file may not say."""

from __future__ import annotations

import math

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.csv_file import csv_text
from voltvar.results.export.curves import DerCurve
from voltvar.rules.settings import Nameplate
from voltvar.rules.var_capability import FULL_VARS_FROM_PU, NO_VARS_BELOW_PU, VarCapability

MODEL_FOLDER = "opender"
_RESPONSE_KEYS = {"constant_pf": "CONST_PF_RT", "constant_q": "CONST_Q_RT", "watt_var": "QP_RT"}
_ARC_POINTS = 61  # which follow the kVA circle to within 0.3% of the kVA


def model_text(curve: DerCurve) -> str:
    """Return the second file that ``opender.DERCommonFileFormat`` takes."""
    plate = curve.nameplate
    rows: list[tuple[str, object]] = [
        ("NP_PHASE", "SINGLE" if plate.phases == 1 else "THREE"),
        ("NP_V_MEAS_UNBALANCE", "AVG"),
        ("NP_PRIO_OUTSIDE_MIN_Q_REQ", "REACTIVE"),
    ]
    if curve.mode in _RESPONSE_KEYS:
        rows.append((_RESPONSE_KEYS[curve.mode], curve.rule.response_s))
    return csv_text(("PARAMETER", "VALUE"), rows + _capability(plate))


def _capability(plate: Nameplate) -> list[tuple[str, object]]:
    """OpenDER's active priority still gives 44% in vars first, so ours is written as a curve."""
    rated_kw = plate.rated_kw or plate.kva
    low_pu = np.array([plate.no_vars_below_kw or 0, plate.full_vars_from_kw or 0]) / rated_kw
    if plate.priority != "watt":
        if not low_pu.any():
            return [("NP_Q_CAPABILITY_LOW_P", "SAME")]
        if np.allclose(low_pu, (NO_VARS_BELOW_PU, FULL_VARS_FROM_PU)):
            return [("NP_Q_CAPABILITY_LOW_P", "REDUCED")]
    corners = [0.0, 1.0, *low_pu, max(low_pu[0] - 1e-5, 0.0)]
    if plate.priority == "watt":
        angles = np.linspace(0, math.asin(min(plate.kvar_rating / plate.kva, 1)), _ARC_POINTS)
        angles = np.append(angles, math.asin(min(plate.smaller_kvar / plate.kva, 1)))
        corners += (plate.kva * np.cos(angles) / rated_kw).tolist()
    p_pu: Floats = np.unique(np.array([round(min(p, 1.0), 8) for p in corners]))
    # The offset keeps rounding from putting a point just under the output at which vars begin.
    p_kw = np.minimum(p_pu[:, None] * rated_kw * (1 + 1e-7), rated_kw)
    least_kvar, most_kvar = VarCapability([plate]).var_range(p_kw)
    columns: dict[str, Floats] = {
        "P_Q_INJ_PU": p_pu,
        "Q_MAX_INJ_PU": most_kvar[:, 0] / plate.kva,
        "P_Q_ABS_PU": p_pu,
        "Q_MAX_ABS_PU": abs(least_kvar[:, 0]) / plate.kva,
    }
    return [(key, " ".join(f"{x:.8g}" for x in values)) for key, values in columns.items()]
