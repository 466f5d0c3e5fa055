"""What the feeder tells the designer: measurements in batches, and the schedule's requests."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.rows import Decision, Solution
from voltvar.simulation.designer import history
from voltvar.simulation.feeder.plant import Plant
from voltvar.simulation.feeder.schedule import Schedule
from voltvar.simulation.messages import Message, Request, SensorErrors, Telemetry

_BATCH_VALUES = 30_000  # sent in about a millisecond


class TelemetrySender:
    def __init__(self, plant: Plant, schedule: Schedule, period_steps: int) -> None:
        self._plant, self._schedule = plant, schedule
        self._stride = history.stride(period_steps)
        self._rows: list[Floats] = []
        self._errors: list[Floats] = []

    def compare_sensors(self, step: int, solution: Solution, decision: Decision) -> None:
        """Keep what the agents read less what was metered. Sensors that agree send nothing."""
        if decision.v_seen_pu is solution.v_pu or step % self._stride or self._schedule.finished:
            return
        error_pu = decision.v_seen_pu - solution.v_pu
        if solution.converged and error_pu.any():
            self._errors.append(np.concatenate(([step], error_pu)))

    def messages(self, step: int, solution: Solution) -> list[Message]:
        """Return what to tell the designer once a step has been solved."""
        plant, schedule = self._plant, self._schedule
        if schedule.finished:
            return []
        if history.is_sent(step, self._stride) and solution.converged:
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
            if self._errors:
                messages.insert(0, SensorErrors(np.array(self._errors)))
                self._errors = []
        return messages
