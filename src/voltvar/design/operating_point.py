"""The linear problem to train on, where watts and open-loop vars move the voltages too.

It is exact where some given rules come to rest. Away from there, Volt/Watt's curtailment is held,
so that no design counts on more of it, and displaced watts follow the vars by their mean slope.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltvar.analysis.equilibrium import EquilibriumSolver
from voltvar.analysis.problem import Problem, take_scenarios, var_range
from voltvar.analysis.rest import OpenLoopVars, rest_on_curves
from voltvar.arrays import Floats
from voltvar.matrices import by_size, quick
from voltvar.rules import DerRule

#: A longer series is brought to rest at this many rows, and interpolated between them.
_MOST_SOLVED_ROWS = 96
_LEAST_KW_PER_KVAR = 0.02  # a smaller slope is not worth another factorisation


def linearize(problem: Problem, rules: Sequence[DerRule], solver: EquilibriumSolver) -> Problem:
    """Return a problem with no `ActivePower` that agrees with this one where ``rules`` rest."""
    open_loop, power = OpenLoopVars(rules), problem.power
    linear, offered_kw = replace(problem, power=None), None
    if power is not None:
        q_kvar, offered_kw = _at_rest(problem, rules, solver)
    least_kvar, most_kvar = var_range(problem, offered_kw)
    if len(open_loop.index):
        kw = np.nan if offered_kw is None else offered_kw
        linear = replace(linear, fixed_kvar=open_loop.at_rest(least_kvar, most_kvar, kw))
    if power is None or offered_kw is None:
        return linear
    if linear.fixed_kvar is not None:
        q_kvar[:, open_loop.index] = linear.fixed_kvar[:, open_loop.index]
    q_kvar = np.clip(q_kvar, least_kvar, most_kvar)
    change_kw = power.output_kw(offered_kw, q_kvar) - power.available_kw
    if not change_kw.any():
        return linear
    # One slope for all DERs keeps X + slope R as well damped as X and R are.
    slopes = power.capability.displaced_kw_per_kvar(offered_kw, q_kvar) * (q_kvar * offered_kw < 0)
    slope = float(np.average(slopes.mean(axis=0), weights=problem.kvar_max + 1e-300))
    if slope > _LEAST_KW_PER_KVAR:
        x, x_der = problem.x + slope * power.r, problem.x_der + slope * power.r_der
        linear = replace(linear, x=by_size(x), x_der=quick(x_der))
        change_kw = change_kw - slope * q_kvar
    if (offered_kw < power.available_kw).any():
        linear = replace(linear, kvar_available=most_kvar, kvar_absorb_available=-least_kvar)
    return replace(
        linear,
        v0=problem.v0 + change_kw @ power.r.T,
        v0_der=problem.v0_der + change_kw @ power.r_der.T,
    )


def _at_rest(
    problem: Problem, rules: Sequence[DerRule], solver: EquilibriumSolver
) -> tuple[Floats, Floats]:
    """Return every row's vars, and its available power within Volt/Watt's limit."""
    power, total = problem.power, len(problem.v0)
    assert power is not None
    count = total if problem.step_s is None else min(total, _MOST_SOLVED_ROWS)
    rows = np.linspace(0, total - 1, count).round().astype(np.intp)
    solved = take_scenarios(problem, rows)
    q_kvar, p_kw, _ = rest_on_curves(solved, rules, solver.another())
    assert p_kw is not None
    change_kw = p_kw - power.available_kw[rows]
    v_pu = solved.v0_der + q_kvar @ problem.x_der.T + change_kw @ power.r_der.T
    place = np.interp(np.arange(total), rows, np.arange(count))
    before = place.astype(np.intp)
    after, share = np.minimum(before + 1, count - 1), (place - before)[:, None]
    q_kvar, v_pu = (each[before] + share * (each[after] - each[before]) for each in (q_kvar, v_pu))
    return q_kvar, power.offered_kw(v_pu)
