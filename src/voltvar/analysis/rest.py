"""Where a whole fleet comes to rest: its vars, and the watts that they and Volt/Watt leave."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltvar.analysis.active_power import AT_REST_SHARE, find_rest
from voltvar.analysis.equilibrium import EquilibriumSolver, curves_of
from voltvar.analysis.problem import Problem, var_range
from voltvar.analysis.simulated import UnknownOutcome, simulate_to_rest
from voltvar.arrays import Floats
from voltvar.rules import DerRule
from voltvar.rules.fleet import Fleet
from voltvar.rules.open_loop import OpenLoopRule
from voltvar.rules.registry import BUILT_IN, rule_type

_OPEN_LOOP_STEP_S = 60.0
_MOST_OPEN_LOOP_UPDATES = 200


class Rest(NamedTuple):
    """Scenarios × DERs. The watts are None for a problem that has none."""

    q_kvar: Floats
    p_kw: Floats | None = None
    #: The available power within Volt/Watt's limit, before vars displace any.
    offered_kw: Floats | None = None


def settle(
    problem: Problem,
    rules: Sequence[DerRule],
    solver: EquilibriumSolver | None = None,
    *,
    step_s: float = 5.0,
) -> Floats:
    """Return the setpoints at which ``rules`` rest, scenarios × DERs, in kvar.

    Args:
        problem: The linear model and its scenarios.
        rules: One for each DER, in the problem's order. If one is a plugin's, all are simulated.
        solver: One for ``problem.x_der``, to start from its last answer.
        step_s: The seconds between updates, if the laws are simulated.

    Raises:
        RunError: The rules have no equilibrium, or do not come to rest.
    """
    return come_to_rest(problem, rules, solver, step_s=step_s).q_kvar


def come_to_rest(
    problem: Problem,
    rules: Sequence[DerRule],
    solver: EquilibriumSolver | None = None,
    *,
    step_s: float = 5.0,
) -> Rest:
    """Return what `settle` does, with the watts."""
    kinds = [rule_type(name) for name in {rule.rule for rule in rules}]
    for kind in kinds if problem.power is None else ():
        if isinstance(kind, OpenLoopRule) and kind.follows_output:
            raise UnknownOutcome(f"'{kind.name}' follows the DERs' kW, which the problem lacks")
    if any(kind.name not in BUILT_IN and kind.family == "custom" for kind in kinds):
        return Rest(*simulate_to_rest(problem, rules, step_s))
    return rest_on_curves(problem, rules, solver)


def rest_on_curves(
    problem: Problem, rules: Sequence[DerRule], solver: EquilibriumSolver | None = None
) -> Rest:
    """Return where the curves of the rules that read their voltage meet the feeder."""
    curves, power = curves_of(rules), problem.power
    if curves.q_max_kvar.any():
        solver = solver or EquilibriumSolver(problem.x_der)
    open_loop = OpenLoopVars(rules)

    def vars_at(v0_der: Floats, offered_kw: Floats | None) -> Floats:
        least, most = var_range(problem, offered_kw)
        q_kvar = np.zeros(v0_der.shape)
        if len(open_loop.index):
            q_kvar = open_loop.at_rest(least, most, np.nan if offered_kw is None else offered_kw)
            v0_der = v0_der + q_kvar @ problem.x_der.T
        if solver is None or not curves.q_max_kvar.any():
            return q_kvar
        inject, absorb = (np.minimum(curves.q_max_kvar, side) for side in (most, -least))
        return q_kvar + solver.solve(curves._replace(q_max_kvar=inject), v0_der, absorb)

    if power is None:
        return Rest(vars_at(problem.v0_der, None))
    last: list[Rest] = []

    def answer(watts: Floats) -> Floats:
        offered_kw, p_kw = np.hsplit(watts, 2)
        v_pu = problem.v0_der + (p_kw - power.available_kw) @ power.r_der.T
        q_kvar = vars_at(v_pu, offered_kw)
        last[:] = [Rest(q_kvar, p_kw, offered_kw)]
        offered_kw = power.offered_kw(v_pu + q_kvar @ problem.x_der.T)
        return np.hstack([offered_kw, power.output_kw(offered_kw, q_kvar)])

    tolerance_kw = np.tile(AT_REST_SHARE * power.capability.kva, 2)
    find_rest(answer, np.tile(power.available_kw, 2), tolerance_kw)
    return last[0]


class OpenLoopVars:
    """The rules that never read their voltage, whose vars follow from their output alone."""

    def __init__(self, rules: Sequence[DerRule]) -> None:
        self.index = np.flatnonzero([not rule_type(rule.rule).reads_voltage for rule in rules])
        self._rules = [rules[i] for i in self.index.tolist()]
        self._fleet: Fleet | None = None

    def at_rest(self, least_kvar: Floats, most_kvar: Floats, offered_kw: Floats | float) -> Floats:
        """Return scenarios × DERs: the vars of these rules within a range, and 0 for the others."""
        q_kvar, own = np.zeros(least_kvar.shape), (..., self.index)
        if not self._rules:
            return q_kvar
        fleet = self._fleet = self._fleet or Fleet(self._rules, _OPEN_LOOP_STEP_S, q_kvar[own])
        kw, least, most = (
            np.broadcast_to(values, q_kvar.shape)[own]
            for values in (offered_kw, least_kvar, most_kvar)
        )
        now = q_kvar[own]
        for _ in range(_MOST_OPEN_LOOP_UPDATES):
            before, now = now, np.clip(fleet.update(now * np.nan, now, None, kw), least, most)
            if not (abs(now - before) > 1e-9 * (most - least)).any():
                break
        q_kvar[own] = np.nan_to_num(now)
        return q_kvar
