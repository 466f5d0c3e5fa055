"""Volt/Watt and the modes that never read a voltage, in the terms of IEEE 1547's settings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from voltvar.results.export.curves import DerCurve, warn
from voltvar.rules.settings import Nameplate

_ROUNDING = 1e-9


def constant_kvar(curve: DerCurve) -> float:
    """Return the setting of ``constant_q``, within the ratings."""
    plate = curve.nameplate
    return min(max(float(curve.rule.settings["kvar"]), -plate.absorb_kvar), plate.kvar_max)


def watt_var_points(curve: DerCurve) -> list[tuple[float, float]]:
    """Return P1 to P3 in pu of the rated kW, each with its kvar.

    Where Q3 is beyond the rating, P3 moves back to where the slope reaches it.
    """
    plate, settings = curve.nameplate, curve.rule.settings
    p_pu = [float(settings[f"p{number}_pu"]) for number in (1, 2, 3)]
    wanted = [float(settings[f"q{number}_pu"]) * plate.kva for number in (1, 2, 3)]
    q_kvar = [min(max(q, -plate.absorb_kvar), plate.kvar_max) for q in wanted]
    if not math.isclose(q_kvar[2], wanted[2], rel_tol=_ROUNDING) and q_kvar[1] == wanted[1]:
        reached = (q_kvar[2] - wanted[1]) / (wanted[2] - wanted[1])
        p_pu[2] = min(p_pu[1] + max(reached * (p_pu[2] - p_pu[1]), 0.1 + 1e-6), p_pu[2])
    return list(zip(p_pu, q_kvar, strict=True))


def volt_watt_points(plate: Nameplate) -> list[tuple[float, float]]:
    """Return the curve's voltages and limits, none of which is above the rated kW."""
    assert plate.volt_watt
    v_pu, p_pu = plate.volt_watt.v_pu, plate.volt_watt.p_pu
    if p_pu[0] <= 1 or p_pu[-1] >= 1 or (np.diff(p_pu) > 0).any():
        return [(v, min(p, 1.0)) for v, p in zip(v_pu, p_pu, strict=True)]
    knee_pu = float(np.interp(1.0, p_pu[::-1], v_pu[::-1]))
    return [(knee_pu, 1.0), *((v, p) for v, p in zip(v_pu, p_pu, strict=True) if p < 1)]


def warn_of_ranges(curves: Sequence[DerCurve], warnings: list[str]) -> None:
    """Name the settings that are outside the standard's ranges. They are written as given."""
    warn(
        warnings,
        (c for c in curves if c.nameplate.volt_watt and not _volt_watt_in_range(c.nameplate)),
        "The Volt/Watt curve of {} is outside IEEE 1547's ranges (V1 from 1.05 to 1.09 pu, V2 at "
        "least 0.01 pu higher and up to 1.10 pu, response 0.5 to 60 s). An inverter may refuse it.",
    )
    warn(
        warnings,
        (c for c in curves if c.mode == "watt_var" and not _watt_var_in_range(c)),
        "The Watt/VAR curve of {} is outside IEEE 1547's ranges (P2 from 0.4 to 0.8 pu, and points "
        "at least 0.1 pu apart). An inverter may refuse it.",
    )


def _volt_watt_in_range(plate: Nameplate) -> bool:
    assert plate.volt_watt
    (v1, _), *_, (v2, _) = volt_watt_points(plate)
    in_order = 1.05 <= v1 <= 1.09 and v1 + 0.01 - _ROUNDING <= v2 <= 1.10
    return in_order and 0.5 <= plate.volt_watt.response_s <= 60


def _watt_var_in_range(curve: DerCurve) -> bool:
    p1, p2, p3 = (p_pu for p_pu, _ in watt_var_points(curve))
    return 0.4 <= p2 <= 0.8 and min(p2 - p1, p3 - p2) >= 0.1 - _ROUNDING
