"""When designs are asked for, and when they are due."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from voltvar.simulation.messages import Horizon, Message, Request
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

#: In a fast run the designer is told of time only this often, so it costs the steps nothing.
_FAST_LOOK_AHEAD_STEPS = 64
_LEAST_LEAD_STEPS = 3


class TimedSwap(NamedTuple):
    step: int
    der: int
    rule: str
    live: bool = False


def period_steps(study: Study) -> int:
    return max(round(study.design.every_s / study.time.step_s), 1)


def rules_at(step: int, rules: Iterable[str], swaps: Iterable[TimedSwap]) -> tuple[str, ...]:
    """Return each DER's rule type once the swaps up to a step have been made."""
    result = list(rules)
    for swap in swaps:
        if swap.step <= step:
            result[swap.der] = swap.rule
    return tuple(result)


def timed_swaps(der_config: DerConfiguration, plan: Plan) -> list[TimedSwap]:
    return [TimedSwap(plan.step_at(e.at_s), der, e.rule) for e, der in der_config.events if e.rule]


def first_rules(der_config: DerConfiguration, plan: Plan) -> tuple[str, ...]:
    """Return each DER's rule type at the first step."""
    if plan.checkpoint:
        return tuple(entry["rule"] for entry in plan.checkpoint["rules"]["ders"])
    return rules_at(
        0, (inverter.rule for inverter in der_config.inverters), timed_swaps(der_config, plan)
    )


class Schedule:
    """Asks for a design before each period and after each swap.

    Pushes fall on multiples of ``design.every`` from midnight. A `Horizon` tells the designer how
    far the others may run without it.
    """

    def __init__(
        self, study: Study, plan: Plan, rules: Iterable[str], swaps: Iterable[TimedSwap]
    ) -> None:
        self._plan, self._every_s = plan, max(study.design.every_s, plan.step_s)
        lead_steps = max(round(study.design.lead_s / plan.step_s), _LEAST_LEAD_STEPS)
        self._lead_steps = max(min(lead_steps, period_steps(study) // 4), 1)
        #: Each DER's rule type now.
        self.rules = list(rules)
        self._swaps = deque(
            sorted((s for s in swaps if s.step > plan.first_step), key=lambda s: s.step)
        )
        self._asked = Request(plan.first_step, plan.first_step, tuple(self.rules))
        self._next_push = self._push_after(plan.first_step)
        self._horizon = plan.first_step
        # A swap that outranked the push from which a run resumes still needs its redesign.
        self._swapped = bool(plan.checkpoint and plan.checkpoint["redesign_due"])
        if self._swapped:
            self._asked = Request(plan.first_step, plan.first_step, ())

    @property
    def finished(self) -> bool:
        """Whether the designer has been told that nothing more will be asked."""
        return self._horizon >= self._plan.steps

    def due_swaps(self, step: int) -> list[TimedSwap]:
        due = []
        while self._swaps and self._swaps[0].step <= step:
            due.append(self._swaps.popleft())
        return due

    def swap(self, der: int, rule: str) -> None:
        self.rules[der], self._swapped = rule, True

    def is_busy(self, step: int) -> bool:
        """Return whether `messages` has anything to say at this step."""
        return self._swapped or step + self._lead_steps >= self._next_push or self._is_near(step)

    def messages(self, step: int, positions: tuple[float, ...]) -> list[Message]:
        """Return what to tell the designer once a step has been solved."""
        messages: list[Message] = []
        if self._swapped:
            self._swapped = False
            from_step = max(step + 1, self._horizon, self._asked.from_step + 1)
            covered = self._asked.from_step >= step and self._asked.rules == rules_at(
                self._asked.from_step, self.rules, self._swaps
            )
            if not covered and from_step < min(self._next_push, self._plan.steps):
                messages.append(self._ask(step, from_step, positions, scheduled=False))
        if step + self._lead_steps >= self._next_push:
            if self._next_push < self._plan.steps:
                messages.append(self._ask(step, self._next_push, positions, scheduled=True))
            self._next_push = self._push_after(self._next_push)
        if messages or self._is_near(step):
            first_swap = self._swaps[0].step + 1 if self._swaps else self._plan.steps
            ahead = step + self._look_ahead(step)
            horizon = min(ahead, self._next_push, first_swap, self._plan.steps)
            if horizon > self._horizon:
                self._horizon = horizon
                messages.append(Horizon(horizon))
        return messages

    def _is_near(self, step: int) -> bool:
        return self._horizon - step <= self._look_ahead(step) // 2

    def _look_ahead(self, step: int) -> int:
        return 2 if self._plan.is_paced(step) else _FAST_LOOK_AHEAD_STEPS

    def _ask(
        self, step: int, from_step: int, positions: tuple[float, ...], *, scheduled: bool
    ) -> Request:
        # Timed swaps are a plan and not a measurement, so a design may know of them.
        rules = rules_at(from_step, self.rules, self._swaps)
        self._asked = Request(step, from_step, rules, positions, scheduled)
        return self._asked

    def _push_after(self, step: int) -> int:
        periods = int(self._plan.time_s(step) / self._every_s + 1e-9) + 1
        return max(self._plan.step_at(periods * self._every_s), step + 1)
