"""The agents' own laws, run on the linear model. This is all that is known of a plugin's law."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.analysis.problem import Problem, var_limits
from voltvar.arrays import Floats
from voltvar.errors import RunError
from voltvar.matrices import Matrix, quick, spectral_norm
from voltvar.rules import DerRule, clip
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.substeps import Substeps, choose_substeps, slope_kvar_per_pu

WINDOW_UPDATES = 100
_MOST_WINDOWS = 40
_MOST_SUBSTEPS = 25
#: In a window: the most travel of a voltage at rest, and the most of a last slow creep.
_AT_REST_PU, _CREEP_PU = 1e-6, 1e-4


class UnknownOutcome(RunError):
    """The linear model cannot tell what these laws do."""


class LinearRun:
    """Scenarios × DERs, stepped side by side on ``v = X q + v0``."""

    def __init__(
        self,
        x: Matrix,
        rules: Sequence[DerRule],
        step_s: float,
        v0_pu: Floats,
        limit_kvar: Floats,
        q_kvar: Floats,
        available_kw: Floats | float = np.nan,
    ) -> None:
        self._x, self._v0_pu, self._limit_kvar = x, v0_pu, limit_kvar
        self._available_kw, self._still_kvar = available_kw, 1e-5 * limit_kvar.max()
        self._fleet = Fleet(rules, step_s, q_kvar)
        self._substeps = substeps_of(x, rules, step_s)
        self._fleet.use_substeps(self._substeps.length_s)
        slowest = max(rule.update_steps + rule.delay_steps for rule in rules)
        self._window = WINDOW_UPDATES * min(slowest, 20)
        self.q_kvar, self.v_pu = q_kvar, q_kvar @ x.T + v0_pu

    def step(self) -> None:
        """Take one step, or raise `UnknownOutcome`."""
        fleet, kw = self._fleet, self._available_kw
        self._deliver(fleet.step(self.v_pu, self.q_kvar, None, kw))
        for _ in range(min(self._substeps.number, _MOST_SUBSTEPS) - 1):
            q_set_kvar = fleet.update(self.v_pu, self.q_kvar, None, kw, ~fleet.continuous)
            moved_kvar = np.abs(q_set_kvar - self.q_kvar).max()
            self._deliver(q_set_kvar)
            if moved_kvar < self._still_kvar:
                break
        limit_kw = fleet.state.p_limit_kw
        if limit_kw is not None and not (limit_kw >= kw).all():
            raise UnknownOutcome("a law limits its kW, and the linear model has only vars")

    def run_window(self) -> tuple[Floats, Floats]:
        """Take some steps. Return each voltage's mean swing in a step, and its net change, in pu.

        A slow creep towards the equilibrium is no swing: only travel there and back counts.
        """
        first, travel = self.v_pu, np.zeros(self.v_pu.shape)
        for _ in range(self._window):
            before = self.v_pu
            self.step()
            travel += np.abs(self.v_pu - before)
        net = np.abs(self.v_pu - first)
        return (travel - net) / self._window, net

    def _deliver(self, q_set_kvar: Floats) -> None:
        self.q_kvar = clip(q_set_kvar, self._limit_kvar)
        self.v_pu = self.q_kvar @ self._x.T + self._v0_pu


def substeps_of(x: Matrix, rules: Sequence[DerRule], step_s: float) -> Substeps:
    """Return the sub-steps that the continuous laws among ``rules`` need."""
    response_s = [rule.response_s for rule in rules if is_continuous(rule)]
    if not response_s:
        return Substeps(1, step_s, False)
    root = np.sqrt([slope_kvar_per_pu(rule) * is_continuous(rule) for rule in rules])
    return choose_substeps(response_s, spectral_norm(x * root * root[:, None]), step_s)


def has_custom_law(rules: Sequence[DerRule]) -> bool:
    """Return whether any of ``rules`` runs a law that the analysis does not describe."""
    return any(rule_type(name).family == "custom" for name in {rule.rule for rule in rules})


def simulate_to_rest(problem: Problem, rules: Sequence[DerRule], step_s: float) -> Floats:
    """Return the kvar at which the laws rest, starting from none, or raise `UnknownOutcome`."""
    limit_kvar, start = var_limits(problem, problem.kvar_max), np.zeros(problem.v0_der.shape)
    run = LinearRun(quick(problem.x_der), rules, step_s, problem.v0_der, limit_kvar, start)
    for _ in range(_MOST_WINDOWS):
        swing_pu, net_pu = run.run_window()
        if not np.isfinite(run.q_kvar).all():
            raise UnknownOutcome("a law gives no number without its available kW")
        travel_pu = WINDOW_UPDATES * swing_pu.max()
        if travel_pu + net_pu.max() < _AT_REST_PU:
            return run.q_kvar
    if travel_pu > 10 * _AT_REST_PU or net_pu.max() > _CREEP_PU:
        raise UnknownOutcome("the laws do not come to rest in the linear model")
    return run.q_kvar
