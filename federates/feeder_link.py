"""The feeder's end of the wiring, shared by every federate that plays the feeder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.results.rows import IDLE_SIGNALS, SETPOINT_BLOCKS, Decision, Solution
from voltvar.rules.registry import ANALYSED
from voltvar.rules.substeps import Substeps
from voltvar.simulation.feeder.pacing import Pacer
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.messages import Message, Swap, encode

from .link import Link
from .runtime import Context
from .signals import SignalInput, SignalOutput
from .substep_slots import following_time, settling_time


class _Host:
    """The keys between the feeder and one agent federate."""

    def __init__(self, link: Link, prefix: str, name: str, indices: Sequence[int]) -> None:
        self.indices: Ints = np.array(indices)
        self.measurements = link.publication(f"{prefix}feeder/{name}/measurements")
        self.available_kw = SignalOutput(link, f"{prefix}feeder/{name}/available_kw")
        self.setpoints = link.subscription(f"{prefix}{name}/setpoints")
        self.substep_measurements = link.optional_publication(
            f"{prefix}feeder/{name}/substep_measurements"
        )
        self.substep_setpoints = link.optional_subscription(f"{prefix}{name}/substep_setpoints")
        self.signals = {
            key: SignalInput(link, f"{prefix}{name}/{key}", len(indices)) for key in IDLE_SIGNALS
        }


class FeederLink(Peers):
    """Carries each step to the agents and the designer over HELICS, and the answers back."""

    def __init__(self, context: Context, link: Link) -> None:
        self._watchdog, self._plan, self._link = context.watchdog, context.plan, link
        plan = context.plan
        self._hosts = [_Host(link, plan.prefix, *host) for host in plan.hosts().items()]
        self._sends_available_kw = plan.sends_available_kw
        self._everyone = np.ones(len(plan.agents))
        self._announcement = SignalOutput(link, f"{plan.prefix}feeder/substeps")
        self._has_substeps = False
        # Where the exchanges inside a step have got to.
        self._step, self._slot, self._slot_time = 0, 0, settling_time

    def messages(self) -> Iterator[bytes]:
        return self._link.messages()

    def keep_time(self, pacer: Pacer) -> None:
        self._watchdog.enter("pacing")
        pacer.wait()
        self._watchdog.enter("working")

    def send_swap(self, der: int, swap: Swap) -> None:
        plan = self._plan
        self._sends_available_kw |= swap.rule.rule not in ANALYSED
        self._link.send(f"{plan.prefix}{plan.agents[der].federate}/messages", encode(swap))

    def send_readings(self, step: int, solution: Solution) -> None:
        for host, readings in self._readings(solution):
            self._link.publish_vector(host.measurements, readings)

    def tell_designer(self, message: Message) -> None:
        self._link.command(f"{self._plan.prefix}designer", encode(message))

    def decision(self, step: int) -> Decision:
        if self._has_substeps:
            self._slot, self._slot_time = 0, following_time
            self._link.advance_within(following_time(self._step, 0))
        else:
            self.end_substeps(step)
        return self._read_decision()

    def announce(self, substeps: Substeps) -> None:
        self._announcement.publish(np.array(substeps, dtype=np.float64))
        self._has_substeps = substeps.follow_step

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        for host, readings in self._readings(solution):
            self._link.publish_vector(host.substep_measurements, np.append(readings, restart))
        self._slot += 2
        self._link.advance_within(self._slot_time(self._step, self._slot))
        return self._read_decision(within=solution)

    def end_substeps(self, step: int) -> None:
        self._step, self._slot = step + 1 - self._plan.first_step, 0
        self._slot_time = settling_time
        self._link.advance(self._step)

    def _readings(self, solution: Solution) -> Iterator[tuple[_Host, Floats]]:
        """Yield each host's vector of measurements, having sent it the available kW."""
        measured = self._everyone if solution.measured is None else solution.measured
        readings = np.array([solution.v_pu, solution.q_kvar, measured], dtype=np.float64)
        for host in self._hosts:
            if self._sends_available_kw:
                host.available_kw.publish(solution.offered_kw[host.indices])
            yield host, readings.take(host.indices, axis=1).ravel()

    def _read_decision(self, within: Solution | None = None) -> Decision:
        answers = np.zeros((SETPOINT_BLOCKS, len(self._everyone)))
        if within:  # a user's own agent may not know these keys, and then holds its setpoints
            answers[0] = within.q_set_kvar
        signals: dict[str, Floats] = {}
        for host in self._hosts:
            vector = host.substep_setpoints if within else host.setpoints
            if not within or self._link.is_updated(vector):
                values = self._link.read_vector(vector, SETPOINT_BLOCKS * len(host.indices))
                answers[:, host.indices] = values.reshape(SETPOINT_BLOCKS, -1)
            for key, source in host.signals.items():
                if (own := source.read()) is not None:
                    if key not in signals:
                        signals[key] = self._everyone * IDLE_SIGNALS[key]
                    signals[key][host.indices] = own
        return Decision(*answers, **signals)
