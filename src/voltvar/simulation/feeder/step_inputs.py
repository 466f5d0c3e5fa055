"""The load and sunshine of each step and sub-step, worked out a block at a time."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools
from voltvar.simulation.setup.conditions import Block, Conditions
from voltvar.simulation.setup.plan import Plan

_BLOCK_VALUES = 60_000  # soon done, even in real time


class StepInputs:
    """Steps must be asked for in order, since whether an inverter is on depends on its past."""

    def __init__(self, conditions: Conditions, plan: Plan, values_per_step: int) -> None:
        self._conditions, self._plan = conditions, plan
        self._rows = max(_BLOCK_VALUES // values_per_step, 1)
        self._on: Bools | None = None
        self._load(plan.first_step)
        self._between_steps, self._between_number = range(0), 0

    def at_step(self, step: int) -> tuple[Block, int]:
        """Return a block, and the step's row in it."""
        if step >= self._first + self._rows:
            self._load(step)
        return self._block, step - self._first

    def after_step(self, step: int, index: int, number: int) -> tuple[Block, int]:
        """Return the same for the time ``index / number`` of the way to the next step."""
        if step not in self._between_steps or number != self._between_number:
            plan, (block, row) = self._plan, self.at_step(step)
            end = min(step + max(self._rows // number, 1), plan.steps - 1)
            self._between_steps, self._between_number = range(step, end), number
            times_s = plan.start_s + np.arange(step * number, end * number) * (plan.step_s / number)
            self._between = self._conditions.at(times_s, block.on[row])
        return self._between, (step - self._between_steps.start) * number + index

    def _load(self, step: int) -> None:
        plan = self._plan
        steps = np.arange(step, min(step + self._rows, plan.steps))
        self._block = self._conditions.at(plan.start_s + steps * plan.step_s, self._on)
        self._first, self._on = step, self._block.on[-1]
