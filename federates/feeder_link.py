"""The feeder's end of the wiring, shared by every federate that plays the feeder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.errors import InputError
from voltvar.results.rows import IDLE_SIGNALS, SETPOINT_BLOCKS, Decision, Solution
from voltvar.rules.substeps import Substeps
from voltvar.simulation.feeder.pacing import Pacer
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.messages import Message, Swap, encode

from .link import Link
from .runtime import Context
from .signals import SignalInput, SignalOutput


class _Host:
    """The keys between the feeder and one agent federate."""

    def __init__(self, link: Link, prefix: str, name: str, indices: Sequence[int]) -> None:
        self.indices: Ints = np.array(indices)
        self.measurements = link.publication(f"{prefix}feeder/{name}/measurements")
        self.available_kw = SignalOutput(link, f"{prefix}feeder/{name}/available_kw")
        self.setpoints = link.subscription(f"{prefix}{name}/setpoints")
        self.signals = {
            key: SignalInput(link, f"{prefix}{name}/{key}", len(indices)) for key in IDLE_SIGNALS
        }


class FeederLink(Peers):
    """Carries each step to the agents and the designer over HELICS, and the answers back."""

    def __init__(self, context: Context, link: Link) -> None:
        self._watchdog, self._plan, self._link = context.watchdog, context.plan, link
        plan = context.plan
        self._hosts = [_Host(link, plan.prefix, *host) for host in plan.hosts().items()]
        self._everyone = np.ones(len(plan.agents))

    def messages(self) -> Iterator[bytes]:
        return self._link.messages()

    def keep_time(self, pacer: Pacer) -> None:
        self._watchdog.enter("pacing")
        pacer.wait()
        self._watchdog.enter("working")

    def send_swap(self, der: int, swap: Swap) -> None:
        plan = self._plan
        self._link.send(f"{plan.prefix}{plan.agents[der].federate}/messages", encode(swap))

    def send_readings(self, step: int, solution: Solution) -> None:
        measured = self._everyone if solution.measured is None else solution.measured
        readings = np.array([solution.v_pu, solution.q_kvar, measured], dtype=np.float64)
        for host in self._hosts:
            self._link.publish_vector(host.measurements, readings[:, host.indices].ravel())
            if self._plan.sends_available_kw:
                host.available_kw.publish(solution.offered_kw[host.indices])

    def tell_designer(self, message: Message) -> None:
        self._link.command(f"{self._plan.prefix}designer", encode(message))

    def decision(self, step: int) -> Decision:
        self._link.advance(step + 1 - self._plan.first_step)
        return self._read_decision()

    def announce(self, substeps: Substeps) -> None:
        raise InputError("`time.settle` needs the local engine")

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        raise InputError("`time.settle` needs the local engine")

    def _read_decision(self) -> Decision:
        answers = np.empty((SETPOINT_BLOCKS, len(self._everyone)))
        signals: dict[str, Floats] = {}
        for host in self._hosts:
            values = self._link.read_vector(host.setpoints, SETPOINT_BLOCKS * len(host.indices))
            answers[:, host.indices] = values.reshape(SETPOINT_BLOCKS, -1)
            for key, source in host.signals.items():
                if (own := source.read()) is not None:
                    if key not in signals:
                        signals[key] = self._everyone * IDLE_SIGNALS[key]
                    signals[key][host.indices] = own
        return Decision(*answers, **signals)
