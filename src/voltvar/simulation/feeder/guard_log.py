"""What the agents' guards do, as the feeder records it and passes it on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.simulation.feeder.journal import Journal
from voltvar.simulation.messages import GuardReport


class GuardLog:
    def __init__(self, journal: Journal, der_names: Sequence[str]) -> None:
        self._journal, self._names = journal, der_names
        #: The share of its step that each DER last ran, or None if all ran the whole.
        self.gain: Floats | None = None

    def note(self, step: int, time_s: float, gain: Floats | None) -> GuardReport | None:
        """Record a change in the gains, and return what to tell the designer of it."""
        whole = np.ones(len(self._names))
        before, now = (whole if each is None else each for each in (self.gain, gain))
        self.gain = gain
        if not len(changed := np.flatnonzero(now != before).tolist()):
            return None
        lowered = [self._names[i] for i in changed if now[i] < before[i]]
        gains = {self._names[i]: float(now[i]) for i in changed}
        self._journal.note("guard", time_s, gain=gains, lowered=lowered)
        if lowered:
            self._journal.last_event = f"{format_time(time_s)} {lowered[0]} backed off"
        return GuardReport(step, tuple(now.tolist()))
