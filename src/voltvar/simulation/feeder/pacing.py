"""Keeping to the wall clock."""

from __future__ import annotations

import time

from voltvar.results.rows import Timeliness


class Pacer:
    """Steps are due at fixed wall times, so that a late one does not shift the rest."""

    def __init__(self, wall_step_s: float) -> None:
        self._wall_step_s = wall_step_s
        self._due_s: float | None = None
        self._began_s = 0.0

    def wait(self) -> None:
        """Sleep until the next step is due."""
        now_s = time.perf_counter()
        self._due_s = now_s if self._due_s is None else self._due_s + self._wall_step_s
        if now_s < self._due_s:
            time.sleep(self._due_s - now_s)
        self._began_s = time.perf_counter()

    def finish(self) -> Timeliness:
        """Return how long after its time the step began, and whether it ran into the next one's."""
        assert self._due_s is not None
        late = time.perf_counter() > self._due_s + self._wall_step_s
        return Timeliness(1000 * max(self._began_s - self._due_s, 0.0), late)
