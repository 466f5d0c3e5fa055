"""An agent federate's end of the wiring."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.results.rows import IDLE_SIGNALS, SETPOINT_BLOCKS, Decision
from voltvar.rules.substeps import Substeps
from voltvar.simulation.agents.host import Agents

from .link import Link
from .signals import SignalInput, SignalOutput


class AgentLink:
    def __init__(self, link: Link, agents: Agents, prefix: str, host: str, count: int) -> None:
        self._link, self._agents, self._count = link, agents, count
        feeder = f"{prefix}feeder"
        self._measurements = link.subscription(f"{feeder}/{host}/measurements")
        self._available_kw = SignalInput(link, f"{feeder}/{host}/available_kw", count)
        self._substeps = SignalInput(link, f"{feeder}/substeps", len(Substeps._fields))
        self._announced: Floats | None = None
        self._substep_measurements = link.optional_subscription(
            f"{feeder}/{host}/substep_measurements"
        )
        self._setpoints = link.publication(f"{link.name}/setpoints")
        self._substep_setpoints = link.optional_publication(f"{link.name}/substep_setpoints")
        self._signals = {key: SignalOutput(link, f"{link.name}/{key}") for key in IDLE_SIGNALS}

    def answer_step(self, step: int) -> None:
        """Wait for a step's readings, and publish the setpoints for the next."""
        self._link.advance(step)
        values = self._link.read_vector(self._measurements, 3 * self._count)
        self._publish(self._setpoints, self._agents.step(*self._readings(values)))

    def answer_within(self, step: int, slot_time: Callable[[int, int], float]) -> None:
        """Answer exchanges inside a step, until a slot brings no readings."""
        for slot in itertools.count(1, 2):
            self._link.advance_within(slot_time(step, slot))
            if not self._link.is_updated(self._substep_measurements):
                return
            values = self._link.read_vector(self._substep_measurements, 3 * self._count + 1)
            decision = self._agents.follow(*self._readings(values[:-1]), restart=bool(values[-1]))
            self._publish(self._substep_setpoints, decision)

    def _readings(self, values: Floats) -> tuple[Floats, Floats, Bools | None, Floats | float]:
        """Take what has come with these measurements, and return them as the agents' arguments."""
        for message in self._link.messages():
            self._agents.receive(message)
        if (announced := self._substeps.read()) is not self._announced and announced is not None:
            self._announced, (number, length_s, to_rest) = announced, announced.tolist()
            self._agents.use_substeps(Substeps(int(number), length_s, bool(to_rest)))
        v_pu, q_kvar, measured = values.reshape(3, self._count)
        available_kw = self._available_kw.read()
        sound = None if measured[measured.argmin()] else measured > 0
        return v_pu, q_kvar, sound, np.nan if available_kw is None else available_kw

    def _publish(self, target: Any, decision: Decision) -> None:
        self._link.publish_vector(target, np.array(decision[:SETPOINT_BLOCKS]).ravel())
        for key, output in self._signals.items():
            output.publish(getattr(decision, key))
