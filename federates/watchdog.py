"""A thread that reports to the launcher, and ends the process when nobody is left to work with.

A federate that waits for a grant hears nothing when its peers die, so this cannot be the main
thread's job.
"""

from __future__ import annotations

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from voltvar.launch.heartbeat import BEAT_S, HeartbeatPipe
from voltvar.processes import LAUNCHER_VARIABLE, is_running

_log = logging.getLogger(__name__)


class Watchdog:
    def __init__(self) -> None:
        #: starting, joining, working, waiting, pacing, training or ending.
        self.state = "starting"
        #: Without a launcher, the process ends after waiting this long for the others.
        self.patience_s = float("inf")
        self.progress: Callable[[], dict[str, Any]] = dict
        #: Saves what can be saved. It gets the cause, or None if the launcher will close the run.
        self.on_abandon: Callable[[str | None], None] = lambda cause: None
        self._changes = 0
        self._launcher = json.loads(os.environ.get(LAUNCHER_VARIABLE, "null"))
        self._pipe = HeartbeatPipe() if self._launcher else None
        self._ending = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def launched(self) -> bool:
        return self._pipe is not None

    def enter(self, state: str) -> None:
        self.state = state
        self._changes += 1

    def tell(self, **content: Any) -> bool:
        """Send the launcher a line. Return False if it no longer listens."""
        return self._pipe is None or self._pipe.tell(**content)

    def claim_ending(self) -> None:
        """Block for good if another thread is already ending the process."""
        self._ending.acquire()

    def exit(self, status: int) -> NoReturn:
        """End at once. HELICS's own exit handlers would wait for peers that may be gone."""
        self.tell(finished=not status)  # an exit with status 0 is otherwise no sign of it
        logging.shutdown()
        sys.stderr.flush()
        if sys.platform == "win32":  # there, even `os._exit` runs each library's own handlers
            import _winapi

            _winapi.TerminateProcess(_winapi.GetCurrentProcess(), status)
        os._exit(status)

    def _watch(self) -> None:
        seen, since_s = (self.state, self._changes), time.monotonic()
        while True:
            if seen != (self.state, self._changes):
                seen, since_s = (self.state, self._changes), time.monotonic()
            for_s = time.monotonic() - since_s
            if not self.tell(state=seen[0], for_s=for_s, progress=self.progress()):
                time.sleep(BEAT_S)  # a dying launcher closes its pipes a moment before it is gone
                self.abandon(None if is_running(self._launcher) else "the launcher was killed")
            if not self.launched and seen[0] == "waiting" and for_s > self.patience_s:
                self.abandon(f"the other federates were silent for {for_s:.0f} s")
            time.sleep(BEAT_S)

    def abandon(self, cause: str | None, last: Callable[[], None] = lambda: None) -> NoReturn:
        """Save what can be saved, do one ``last`` thing, and end. Not for the main thread."""
        self.claim_ending()
        try:
            _log.error("stopping: %s", cause or "the launcher asked")
            self.on_abandon(cause)
            last()
        finally:
            self.exit(1)
