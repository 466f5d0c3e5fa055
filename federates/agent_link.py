"""An agent federate's end of the wiring."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.results.rows import IDLE_SIGNALS, SETPOINT_BLOCKS, Decision

from .link import Link
from .signals import SignalInput, SignalOutput


class AgentLink:
    def __init__(self, link: Link, prefix: str, host: str, count: int) -> None:
        self._link, self._count = link, count
        self._measurements = link.subscription(f"{prefix}feeder/{host}/measurements")
        self._available_kw = SignalInput(link, f"{prefix}feeder/{host}/available_kw", count)
        self._setpoints = link.publication(f"{link.name}/setpoints")
        self._signals = {key: SignalOutput(link, f"{link.name}/{key}") for key in IDLE_SIGNALS}

    def readings(self) -> tuple[Floats, Floats, Bools | None, Floats | float]:
        """Return this step's arguments of `Agents.step`."""
        values = self._link.read_vector(self._measurements, 3 * self._count)
        v_pu, q_kvar, measured = values.reshape(3, self._count)
        available_kw = self._available_kw.read()
        sound = None if measured.all() else measured > 0
        return v_pu, q_kvar, sound, np.nan if available_kw is None else available_kw

    def publish(self, decision: Decision) -> None:
        self._link.publish_vector(self._setpoints, np.array(decision[:SETPOINT_BLOCKS]).ravel())
        for key, output in self._signals.items():
            output.publish(getattr(decision, key))
