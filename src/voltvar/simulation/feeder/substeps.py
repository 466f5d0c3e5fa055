"""Curves between two steps: they follow their voltage, as real inverters do."""

from __future__ import annotations

from collections import deque

import numpy as np

from voltvar.analysis.simulated import substeps_of
from voltvar.arrays import Floats
from voltvar.results.rows import Decision, Solution
from voltvar.rules.registry import is_continuous
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import DerRule
from voltvar.rules.substeps import Substeps, choose_substeps
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant, Setpoints
from voltvar.simulation.setup.plan import Plan

_LOOK_EVERY_STEPS = 8
#: Moves to and fro of this share of a curve's limit may come from too long a sub-step.
_RINGING_SHARE = 0.002
_PAUSE_STEPS = (8, 256)  # the least and the most, after linearizing


class Substepper:
    """Chooses the sub-steps for the curves in force, from the plant's own loop gain, and runs them.

    The gain only sets the accuracy of the simulation. No agent learns anything of it.
    """

    def __init__(self, plant: OpenDssPlant, plan: Plan) -> None:
        self._plant, self._plan = plant, plan
        self._whole_step = Substeps(1, plan.step_s, False)
        #: What the agents have been told.
        self.substeps = self._wanted = self._whole_step
        self._rules: RuleSet | None = None
        self._ringing_kvar: Floats | None = None  # None unless some law is continuous
        self._recent_kvar: deque[Floats] = deque(maxlen=4)
        self._stale = False
        self._pause_steps, self._next_look = _PAUSE_STEPS[0], 0
        curves = (plate.volt_watt for plate in plant.feeder.nameplates)
        self._volt_watt_s = [curve.response_s for curve in curves if curve]

    @property
    def interval_s(self) -> float:
        """How long the inputs of a step's own solve hold."""
        return self._plan.step_s if self.substeps.to_rest else self.substeps.length_s

    def choose(self, rules: RuleSet | None, peers: Peers) -> None:
        """Tell the agents how finely the time up to the next step is divided, if that changes."""
        if rules is not self._rules and rules:
            self._take_rules(rules)
        elif self._volt_watt_s and not self._rules:  # as under central dispatch
            self._take_rules(RuleSet(tuple(DerRule(a.name, "none") for a in self._plan.agents)))
        if self._wanted != self.substeps:
            self.substeps = self._wanted
            peers.announce(self.substeps)

    def follow(self, step: int, solution: Solution, decision: Decision, peers: Peers) -> Setpoints:
        """Run the sub-steps that follow a step, and return the setpoints for the next."""
        setpoints = Setpoints(decision.q_next_kvar, decision.p_limit_kw)
        if self._ringing_kvar is not None:
            self._recent_kvar.append(decision.q_next_kvar)
            if step >= self._next_look and solution.converged:
                self._look(step, solution)
        if self.substeps.follow_step:
            number = self.substeps.number
            for index in range(1, number if step + 1 < self._plan.steps else 0):
                between = self._plant.solve_between(step, index, number, setpoints)
                answer = peers.exchange(between, restart=False)
                setpoints = Setpoints(answer.q_next_kvar, answer.p_limit_kw)
                self._recent_kvar.append(answer.q_next_kvar)
            peers.end_substeps(step)
        return setpoints

    def _take_rules(self, rules: RuleSet) -> None:
        self._rules, self._ringing_kvar = rules, None
        response_s = [rule.response_s for rule in rules.ders if is_continuous(rule)]
        response_s += self._volt_watt_s
        if not response_s:
            self._wanted = self._whole_step
            return
        if self._wanted == self._whole_step:
            self._want(choose_substeps(response_s, 0.0, self._plan.step_s))
        self._stale, self._next_look = True, 0
        self._ringing_kvar = _RINGING_SHARE * np.array(
            [rule.q_max_kvar if is_continuous(rule) else np.inf for rule in rules.ders]
        )
        if self._plan.settle:
            self._measure(renew=False)

    def _want(self, substeps: Substeps) -> None:
        self._wanted = substeps._replace(to_rest=True) if self._plan.settle else substeps

    def _look(self, step: int, solution: Solution) -> None:
        """Linearizing takes time, so it follows the step's solve, and is rare once all is well."""
        self._next_look = step + _LOOK_EVERY_STEPS
        if self._stale:
            self._measure(renew=False)
        elif not solution.settled or (not self.substeps.to_rest and self._rings()):
            before, (least, most) = self._wanted, _PAUSE_STEPS
            self._measure(renew=True)
            self._pause_steps = (
                min(2 * self._pause_steps, most) if self._wanted == before else least
            )
            self._next_look = step + self._pause_steps

    def _rings(self) -> bool:
        """Return whether some curve's last three moves went to and fro."""
        if len(self._recent_kvar) < 4 or self._ringing_kvar is None:
            return False
        first, second, third, fourth = self._recent_kvar
        last_kvar, middle_kvar = fourth - third, third - second
        turned = last_kvar * middle_kvar < -(self._ringing_kvar**2)
        return bool(turned.any() and (turned & (middle_kvar * (second - first) < 0)).any())

    def _measure(self, *, renew: bool) -> None:
        assert self._rules
        ders, self._stale = self._rules.ders, False
        x_der = self._plant.x_der(renew=renew)
        self._want(substeps_of(x_der, ders, self._plan.step_s, self._plant.power))
