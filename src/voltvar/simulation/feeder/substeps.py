"""Curves between two steps: they follow their voltage, as real inverters do."""

from __future__ import annotations

import numpy as np

from voltvar.analysis.simulated import substeps_of
from voltvar.arrays import Bools, Floats
from voltvar.results.rows import Decision, Solution
from voltvar.rules.registry import is_continuous
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.substeps import Substeps, choose_substeps
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant, Setpoints
from voltvar.simulation.setup.plan import Plan

_LOOK_EVERY_STEPS = 4
#: A curve this far from its target, as a share of its limit, may ring from too long a sub-step.
_FAR_SHARE = 0.6
_FIRST_PAUSE_STEPS = 8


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
        self._far_kvar: Floats | None = None  # None unless some law is continuous
        self._stale = False
        self._pause_steps, self._next_look = _FIRST_PAUSE_STEPS, 0

    @property
    def interval_s(self) -> float:
        """How long the inputs of a step's own solve hold."""
        return self._plan.step_s if self.substeps.to_rest else self.substeps.length_s

    def choose(self, rules: RuleSet | None, peers: Peers) -> None:
        """Tell the agents how finely the time up to the next step is divided, if that changes."""
        if rules is not self._rules and rules and self._plan.settle:
            self._take_rules(rules)
        if self._wanted != self.substeps:
            self.substeps = self._wanted
            peers.announce(self.substeps)

    def follow(self, step: int, solution: Solution, decision: Decision, peers: Peers) -> Setpoints:
        """Run the sub-steps that follow a step, and return the setpoints for the next."""
        setpoints = Setpoints(decision.q_next_kvar, decision.p_limit_kw)
        if self._far_kvar is not None and step >= self._next_look and solution.converged:
            self._look(step, abs(decision.q_next_kvar - solution.q_set_kvar) > self._far_kvar)
        if self.substeps.follow_step:
            number = self.substeps.number
            for index in range(1, number if step + 1 < self._plan.steps else 0):
                between = self._plant.solve_between(step, index, number, setpoints)
                answer = peers.exchange(between, restart=False)
                setpoints = Setpoints(answer.q_next_kvar, answer.p_limit_kw)
            peers.end_substeps(step)
        return setpoints

    def _take_rules(self, rules: RuleSet) -> None:
        self._rules, self._far_kvar = rules, None
        response_s = [rule.response_s for rule in rules.ders if is_continuous(rule)]
        if not response_s:
            self._wanted = self._whole_step
            return
        if self._wanted == self._whole_step:
            self._want(choose_substeps(response_s, 0.0, self._plan.step_s))
        self._stale, self._next_look = True, 0
        self._far_kvar = np.zeros(len(rules.ders))
        if self._plan.settle:
            self._measure(renew=False)

    def _want(self, substeps: Substeps) -> None:
        self._wanted = substeps._replace(to_rest=True) if self._plan.settle else substeps

    def _look(self, step: int, is_far: Bools) -> None:
        """Linearizing takes time, so it follows the step's solve, and is rare once all is well."""
        self._next_look = step + _LOOK_EVERY_STEPS
        if self._stale:
            self._measure(renew=False)
        elif is_far.any():
            before = self._wanted
            self._measure(renew=True)
            self._pause_steps = (
                2 * self._pause_steps if self._wanted == before else _FIRST_PAUSE_STEPS
            )
            self._next_look = step + self._pause_steps

    def _measure(self, *, renew: bool) -> None:
        assert self._rules
        ders, self._stale = self._rules.ders, False
        self._want(substeps_of(self._plant.x_der(renew=renew), ders, self._plan.step_s))
        length_s = self._wanted.length_s
        self._far_kvar = np.array(
            [
                _FAR_SHARE * rule.q_max_kvar * (1 - 10 ** (-length_s / max(rule.response_s, 1e-9)))
                if is_continuous(rule) and rule.q_max_kvar
                else np.inf
                for rule in ders
            ]
        )
