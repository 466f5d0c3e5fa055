"""The agents and the designer, as the feeder reaches them. Each engine has its own way."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

from voltvar.results.rows import Decision, Solution
from voltvar.rules.substeps import Substeps
from voltvar.simulation.feeder.pacing import Pacer
from voltvar.simulation.messages import Message, Swap


class Peers(Protocol):
    def messages(self) -> Iterable[Message | bytes]:
        """Return the pushes and notices that have come for the feeder."""

    def keep_time(self, pacer: Pacer) -> None:
        """In real time, sleep until the step is due."""
        pacer.wait()

    def send_swap(self, der: int, swap: Swap) -> None:
        """Send a swap to the agent of the DER with that index."""

    def send_readings(self, step: int, solution: Solution) -> None:
        """Give each agent its own part of a step's solution."""

    def tell_designer(self, message: Message) -> None: ...

    def decision(self, step: int) -> Decision:
        """Wait for the agents' answer to the readings."""

    def announce(self, substeps: Substeps) -> None:
        """Tell the agents how the time after each step is divided, from the next readings on."""

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        """Give the agents readings from inside a step, and wait for their answer.

        With ``restart``, the vars have not come from their laws, so any momentum is to be dropped.
        """

    def end_substeps(self, step: int) -> None:
        """Move on to the next step, after the exchanges that followed this one."""
        return
