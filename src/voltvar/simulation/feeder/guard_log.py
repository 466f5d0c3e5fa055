"""What the agents' guards do, as the feeder records it and passes it on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.errors import name_some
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
        if np.array_equal(now, before):
            return None
        for kind, changed in (("guard", now < before), ("guard_recovery", now > before)):
            if gains := {self._names[i]: float(now[i]) for i in np.flatnonzero(changed).tolist()}:
                self._journal.note(kind, time_s, gain=gains)
                if kind == "guard":
                    names = name_some(gains, 2)
                    self._journal.last_event = f"{format_time(time_s)} {names} backed off"
        return GuardReport(step, tuple(now.tolist()))
