"""Designing while a part of the feeder is cut off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.analysis.problem import Problem, available_vars, var_range
from voltvar.arrays import Bools
from voltvar.errors import name_some
from voltvar.matrices import plus_diagonal

#: A DER that is cut off is taken to move its own voltage by this much with its full vars. That is
#: more than it will when it comes back, so its settings are cautious.
_ASSUMED_SWING_PU = 0.2


def without_dead(
    problem: Problem, dead: Bools, dead_ders: Bools, target_pu: float
) -> tuple[Problem, str]:
    """Return a problem of the same shape in which the dead cost nothing and give no vars.

    ``dead`` marks monitored voltages, and ``dead_ders`` the DERs on them. A warning comes with it.
    """
    live, live_ders = 1.0 - dead, 1.0 - dead_ders
    own_pu_per_kvar = dead_ders * _ASSUMED_SWING_PU / np.maximum(problem.kvar_max, 1e-3)
    (least_kvar, most_kvar), power = var_range(problem), problem.power
    problem = replace(
        problem,
        x=problem.x * live[:, None] * live_ders,
        v0=np.where(dead, target_pu, problem.v0),
        x_der=plus_diagonal(problem.x_der * live_ders[:, None] * live_ders, own_pu_per_kvar),
        v0_der=np.where(dead_ders, target_pu, problem.v0_der),
        power=power
        and replace(
            power,
            r=power.r * live[:, None],
            r_der=power.r_der * live_ders[:, None],
            available_kw=power.available_kw * live_ders,
        ),
        **available_vars(least_kvar * live_ders, most_kvar * live_ders, problem.kvar_max),
    )
    text = f"It leaves out {name_some(np.array(problem.monitored_names)[dead])}, with no voltage."
    if dead_ders.any():
        names = name_some(np.array(problem.der_names)[dead_ders])
        text += f" The DERs there get cautious settings, for when they come back: {names}."
    return problem, text
