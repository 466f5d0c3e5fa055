"""Giving a design problem the DERs' watts, where they matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltvar.analysis.active_power import ActivePower, can_hold_back_watts
from voltvar.analysis.problem import Problem
from voltvar.arrays import Floats
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import LinearModel
from voltvar.rules.registry import rule_type


def with_active_power(
    problem: Problem,
    feeder: Feeder,
    model: LinearModel,
    rule_names: Sequence[str],
    *,
    available_kw: Floats,
    p_kw: Floats,
) -> Problem:
    """Return the problem with its watts, or as it is if no DER can hold any back or read them.

    Args:
        problem: Its voltages are those under ``p_kw``.
        feeder: The designer's copy.
        model: The one that the problem was made from.
        rule_names: Each DER's rule type.
        available_kw: Scenarios × DERs: what the profiles offered.
        p_kw: What the DERs gave.
    """
    plates = feeder.nameplates
    matters = can_hold_back_watts(plates, available_kw) | [
        bool(plate.ride_through) or rule_type(name).family == "custom"
        for plate, name in zip(plates, rule_names, strict=True)
    ]
    if not matters.any():
        return problem
    # Where nothing holds watts back, what was measured is the better word on what was available.
    available_kw = np.where(matters, available_kw, p_kw)
    power = ActivePower(model.r, model.r_der, available_kw, tuple(plates))
    return replace(
        problem,
        v0=problem.v0 + (available_kw - p_kw) @ power.r.T,
        v0_der=problem.v0_der + (available_kw - p_kw) @ power.r_der.T,
        power=power,
    )
