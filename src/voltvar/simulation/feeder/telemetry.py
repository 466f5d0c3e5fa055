"""What the feeder tells the designer: measurements in batches, and the schedule's requests."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.rows import Solution
from voltvar.simulation.designer import history
from voltvar.simulation.feeder.plant import Plant
from voltvar.simulation.feeder.schedule import Schedule
from voltvar.simulation.messages import Message, Request, Telemetry

_BATCH_VALUES = 30_000  # sent in about a millisecond


class TelemetrySender:
    def __init__(self, plant: Plant, schedule: Schedule, period_steps: int) -> None:
        self._plant, self._schedule = plant, schedule
        self._stride = history.stride(period_steps)
        self._rows: list[Floats] = []

    def messages(self, step: int, solution: Solution) -> list[Message]:
        """Return what to tell the designer once a step has been solved."""
        plant, schedule = self._plant, self._schedule
        if schedule.finished:
            return []
        if step % self._stride == 0 and solution.converged:
            self._rows.append(
                history.telemetry_row(step, solution, plant.positions(), plant.probes())
            )
        messages: list[Message] = []
        asks = False
        if schedule.is_busy(step):
            messages = schedule.messages(step, tuple(plant.positions().tolist()))
            asks = any(isinstance(message, Request) for message in messages)
        if self._rows and (asks or len(self._rows) * len(self._rows[0]) > _BATCH_VALUES):
            rows, self._rows = np.array(self._rows), []
            sound = rows[np.isfinite(rows).all(axis=1)]  # a dead bus teaches the designer nothing
            if len(sound):
                messages.insert(0, Telemetry(sound))
        return messages
