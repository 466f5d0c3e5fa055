"""The run folder in the hands of a federate that plays the feeder: closed whatever happens."""

from __future__ import annotations

import logging

from voltvar.results.ending import close_run
from voltvar.results.folder import RunFolder
from voltvar.results.rewinding import refuse_if_past
from voltvar.simulation.feeder.loop import FeederLoop
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.messages import Notice

from .link import Link
from .runtime import Context

_log = logging.getLogger(__name__)


class RunRecord:
    def __init__(self, context: Context) -> None:
        self._watchdog, self._folder = context.watchdog, RunFolder(context.plan.out)
        self._plan = context.plan
        self._loop: FeederLoop | None = None
        if not context.watchdog.launched:  # a launcher has already claimed the folder
            self._folder.refuse_if_live()
        refuse_if_past(self._folder, context.plan.resume_step)
        (self._folder / "summary.json").unlink(missing_ok=True)  # of a start that failed
        context.watchdog.on_abandon = lambda cause: self._stop("failed", cause)
        context.on_failure = lambda status, cause: self._stop(
            status, None if context.watchdog.launched else cause
        )

    def follow(self, loop: FeederLoop) -> FeederLoop:
        """Report this loop's progress, and save its steps if the federate fails. Return it."""
        self._loop, self._watchdog.progress = loop, loop.progress
        return loop

    def start(self, link: Link) -> None:
        """Wait for the other federates, and begin."""
        assert self._loop
        plan = self._plan
        watched = [plan.prefix + name for name in (*plan.hosts(), "designer")]
        for text in link.initialize(watched, survey=not self._watchdog.launched):
            _log.warning(text)
            self._loop.plant.notices.append(Notice(text, plan.start_s))
        link.execute()

    def finish(self, link: Link, peers: Peers) -> None:
        """Leave the federation after the last step, and close the run."""
        assert self._loop
        self._loop.take_messages(peers)
        link.leave()
        self._loop.stop_recording()
        self._watchdog.claim_ending()
        # A launcher writes the report itself, once it knows how every process ended.
        self._loop.close("completed", report=not self._watchdog.launched)

    def _stop(self, status: str, cause: str | None) -> None:
        """Save the record. Without a cause, the launcher is there to close the run."""
        try:
            if self._loop:
                self._loop.stop_recording()
        finally:
            if cause and self._loop:
                self._loop.close(status, cause)
            elif cause:
                close_run(self._folder, status, wall_s=0.0, error=cause)
