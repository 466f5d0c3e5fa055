"""The agents' own laws, run on the linear model. This is all that is known of a plugin's law."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from voltvar.analysis.active_power import ActivePower
from voltvar.analysis.problem import Problem, var_range
from voltvar.arrays import Floats
from voltvar.errors import RunError
from voltvar.matrices import Matrix, quick, spectral_norm
from voltvar.rules import DerRule
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.substeps import Substeps, choose_substeps, slope_kvar_per_pu
from voltvar.rules.volt_watt import VoltWattLimiter

WINDOW_UPDATES = 100
_MOST_WINDOWS = 40
_MOST_SUBSTEPS = 25
#: In a window: the most travel of a voltage at rest, and the most of a last slow creep.
_AT_REST_PU, _CREEP_PU = 1e-6, 1e-4


class UnknownOutcome(RunError):
    """The linear model cannot tell what these laws do."""


class LinearRun:
    """A problem's scenarios, stepped side by side from the setpoints ``q_kvar``.

    ``rated_kw`` is what the laws are told is available, if the problem has no watts.
    """

    def __init__(
        self,
        problem: Problem,
        rules: Sequence[DerRule],
        step_s: float,
        q_kvar: Floats,
        rated_kw: Floats | float = np.nan,
    ) -> None:
        self._x, self._v0_pu, self._power = quick(problem.x_der), problem.v0_der, problem.power
        self._least_kvar, self._most_kvar = var_range(problem)
        self._still_kvar = 1e-5 * problem.kvar_max.max()
        self._available_kw = self._power.available_kw if self._power else rated_kw
        self._volt_watt = VoltWattLimiter.of(self._power.nameplates if self._power else ())
        self._fleet = Fleet(rules, step_s, q_kvar)
        self._substeps = substeps_of(self._x, rules, step_s, self._power)
        self._fleet.use_substeps(self._substeps.length_s)
        slowest = max(rule.update_steps + rule.delay_steps for rule in rules)
        self._window = WINDOW_UPDATES * min(slowest, 20)
        #: The output, and what it was before vars displaced any. None if the problem has no watts.
        self.p_kw: Floats | None = None
        self.offered_kw: Floats | None = None
        self._deliver(q_kvar, self._available_kw)

    def step(self) -> None:
        """Take one step, or raise `UnknownOutcome`."""
        fleet, kw = self._fleet, self._follow_volt_watt()
        self._deliver(fleet.step(self.v_pu, self.q_kvar, None, kw), kw)
        for _ in range(min(self._substeps.number, _MOST_SUBSTEPS) - 1):
            before, kw = (self.q_kvar, self.p_kw), self._follow_volt_watt()
            self._deliver(fleet.update(self.v_pu, self.q_kvar, None, kw, ~fleet.continuous), kw)
            moved = np.abs(self.q_kvar - before[0]).max()
            if self.p_kw is not None and before[1] is not None:
                moved += np.abs(self.p_kw - before[1]).max()
            if moved < self._still_kvar:
                break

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

    def _follow_volt_watt(self) -> Floats | float:
        if self._volt_watt is None:
            return self._available_kw
        limit_kw = self._volt_watt.update(self.v_pu, self._substeps.length_s, self._available_kw)
        return np.minimum(self._available_kw, limit_kw)

    def _deliver(self, q_set_kvar: Floats, allowed_kw: Floats | float) -> None:
        power, own_kw = self._power, self._fleet.state.p_limit_kw
        if power is None:
            if own_kw is not None and not (own_kw >= allowed_kw).all():
                raise UnknownOutcome("a law limits its kW, and the problem has only vars")
            self.q_kvar = np.minimum(np.maximum(q_set_kvar, self._least_kvar), self._most_kvar)
            self.v_pu: Floats = self.q_kvar @ self._x.T + self._v0_pu
            return
        limit_kw = np.minimum(allowed_kw, np.inf if own_kw is None else own_kw)
        offer = power.capability.curtail(
            power.available_kw, self._least_kvar, self._most_kvar, limit_kw
        )
        p_kw, self.q_kvar = power.capability.deliver(*offer, q_set_kvar)
        self.offered_kw, self.p_kw = offer[0], p_kw
        self.v_pu = self.q_kvar @ self._x.T + self._v0_pu
        if (change_kw := p_kw - power.available_kw).any():
            self.v_pu += change_kw @ power.r_der.T


def substeps_of(
    x: Matrix, rules: Sequence[DerRule], step_s: float, power: ActivePower | None = None
) -> Substeps:
    """Return the sub-steps that the continuous laws among ``rules``, and Volt/Watt, need."""
    curves = [is_continuous(rule) for rule in rules]
    response_s = [rule.response_s for rule in compress(rules, curves)]
    gain = 0.0
    if response_s:
        root = np.sqrt(np.multiply([slope_kvar_per_pu(rule) for rule in rules], curves))
        gain = spectral_norm(x * root * root[:, None])
        if power is not None:
            root = root * np.sqrt(power.steepest_displacement(power.full_sun_kw))
            gain += spectral_norm(power.r_der * root * root[:, None]) if root.any() else 0.0
    if power is not None and power.volt_watt is not None:
        response_s += power.volt_watt.response_s[power.volt_watt.enabled].tolist()
        root = np.sqrt(power.volt_watt.slope_kw_per_pu)
        gain += spectral_norm(power.r_der * root * root[:, None])
    return choose_substeps(response_s, gain, step_s) if response_s else Substeps(1, step_s, False)


def has_custom_law(rules: Sequence[DerRule]) -> bool:
    """Return whether any of ``rules`` runs a law that the analysis does not describe."""
    return any(rule_type(name).family == "custom" for name in {rule.rule for rule in rules})


def simulate_to_rest(
    problem: Problem, rules: Sequence[DerRule], step_s: float
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the kvar, kW and offered kW at which the laws rest, or raise `UnknownOutcome`."""
    run = LinearRun(problem, rules, step_s, np.zeros(problem.v0_der.shape))
    for _ in range(_MOST_WINDOWS):
        swing_pu, net_pu = run.run_window()
        if not np.isfinite(run.q_kvar).all():
            without = " without its available kW" if problem.power is None else ""
            raise UnknownOutcome(f"a law gives no number{without}")
        travel_pu = WINDOW_UPDATES * swing_pu.max()
        if travel_pu + net_pu.max() < _AT_REST_PU:
            break
    if travel_pu > 10 * _AT_REST_PU or net_pu.max() > _CREEP_PU:
        raise UnknownOutcome("the laws do not come to rest in the linear model")
    return run.q_kvar, run.p_kw, run.offered_kw
