"""The feeder's end of the wiring, shared by every federate that plays the feeder."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.results import tables
from voltvar.results.ending import close_run
from voltvar.results.folder import RunFolder
from voltvar.results.rows import Decision, Solution
from voltvar.simulation.feeder.station import Station
from voltvar.simulation.messages import encode

from .link import Link
from .runtime import Context


class StationLink:
    """Carries a `Station`'s steps to the agents and back, and closes the run whatever happens."""

    def __init__(self, context: Context) -> None:
        self._context, self._plan = context, context.plan
        self._folder = RunFolder(context.plan.out)
        self._station: Station | None = None
        if not context.watchdog.launched:  # a launcher has already claimed the folder
            self._folder.refuse_if_live()
        used = tables.last_time_s(self._folder / "feeder.parquet") is not None
        if used and not context.plan.checkpoint:
            raise InputError(
                "it already holds results",
                file=context.plan.out,
                remedy="Run `voltvar federation` again, with --overwrite or another --out.",
            )
        context.watchdog.on_abandon = lambda cause: self._stop("failed", cause)
        context.on_failure = lambda status, cause: self._stop(
            status, None if context.watchdog.launched else cause
        )

    def attach(self, link: Link, station: Station) -> None:
        self._link, self._station, prefix = link, station, self._plan.prefix
        self._context.watchdog.progress = station.progress
        self._hosts = [
            (
                np.array(indices),
                link.publication(f"{prefix}feeder/{host}/measurements"),
                link.subscription(f"{prefix}{host}/setpoints"),
            )
            for host, indices in self._plan.hosts().items()
        ]
        self._everyone = np.ones(len(self._plan.agents))

    def publish(self, step: int, feedback: Callable[[Solution], Floats] | None = None) -> Solution:
        """Solve a step, and tell the agents and the designer of it.

        ``feedback`` gives the vars that the agents are told of, in place of the delivered ones.
        """
        link, station, plan = self._link, self._station, self._plan
        assert station
        self._receive()
        if plan.speed:
            self._context.watchdog.enter("pacing")
            station.wait()
            self._context.watchdog.enter("working")
        for der, swap in station.swaps(step):
            link.send(f"{plan.prefix}{plan.agents[der].federate}/messages", encode(swap))
        solution = station.solve(step)
        measured = self._everyone if solution.measured is None else solution.measured
        q_kvar = feedback(solution) if feedback else solution.q_kvar
        readings = np.array([solution.v_pu, q_kvar, measured], dtype=np.float64)
        for indices, measurements, _ in self._hosts:
            link.publish_vector(measurements, readings.take(indices, axis=1).ravel())
        for briefing in station.briefings(step):
            link.command(f"{plan.prefix}designer", encode(briefing))
        return solution

    def collect(self, step: int) -> None:
        """Read the agents' answers to a step, and record it."""
        assert self._station
        answers = np.empty((len(Decision._fields), len(self._everyone)))
        for indices, _, setpoints in self._hosts:
            values = self._link.read_vector(setpoints, len(answers) * len(indices))
            answers[:, indices] = values.reshape(len(answers), -1)
        self._station.record(step, Decision(*answers))

    def finish(self) -> None:
        assert self._station
        self._receive()
        self._link.leave()
        self._station.stop_recording()
        self._context.watchdog.claim_ending()
        # A launcher writes the report itself, once it knows how every process ended.
        self._station.close("completed", report=not self._context.watchdog.launched)

    def _receive(self) -> None:
        assert self._station
        for message in self._link.messages():
            self._station.receive(message)

    def _stop(self, status: str, cause: str | None) -> None:
        """Save the record. Without a cause, the launcher is there to close the run."""
        try:
            if self._station:
                self._station.stop_recording()
        finally:
            if cause and self._station:
                self._station.close(status, cause)
            elif cause:
                close_run(self._folder, status, wall_s=0.0, error=cause)
