"""Regulators and capacitors that hunt: each move of theirs is what calls for the move back."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from voltvar.clock import format_time
from voltvar.errors import name_some
from voltvar.results.device_table import Course, courses
from voltvar.results.run import Run

#: Clouds turn a tap round too, but not this many times in a row with one period.
_TURNS = 10
_PERIOD_SPREAD = 0.2
_LONGEST_PERIOD_S = 1200.0  # a bank's dead time is some minutes. A daily round is no hunting
_REMEDIES = {
    "regcontrol": "Widen `band` to at least two tap steps, or lengthen `delay`.",
    "capacitor": "Set `onsetting` and `offsetting` further apart than one step of the bank "
    "changes what its control senses.",
}


def hunting_devices(run: Run) -> list[str]:
    """Return one warning for the regulators that hunt, and one for the capacitors."""
    every = courses(run.devices)
    began_s = {name: _began_s(course, run.setup["step_s"]) for name, course in every.items()}
    warnings = []
    for kind, remedy in _REMEDIES.items():
        found = {n: s for n, s in began_s.items() if s is not None and n.startswith(kind)}
        if found:
            operations = sum(every[name].operations for name in found)
            verb, when = "hunts" if len(found) == 1 else "hunt", format_time(min(found.values()))
            warnings.append(
                f"Hunting: {name_some(found, 3)} {verb}, going back and forth with a steady period "
                f"from about {when}, for {operations:,} operations in all. {remedy}"
            )
    return warnings


def _began_s(course: Course, step_s: float) -> float | None:
    directions = np.sign(np.diff(course.positions))
    turns_s = course.times_s[2:][directions[1:] != directions[:-1]]
    if len(turns_s) < _TURNS + 2:
        return None
    periods_s = sliding_window_view(turns_s[2:] - turns_s[:-2], _TURNS)
    shortest_s, longest_s = periods_s.min(axis=1), periods_s.max(axis=1)
    # Moves bear the time of their step, so within a long step they seem to have no period at all.
    steady = longest_s - shortest_s <= _PERIOD_SPREAD * longest_s + step_s
    quick = (longest_s <= _LONGEST_PERIOD_S) | (periods_s.mean(axis=1) < step_s / 2)
    hunting = np.flatnonzero(steady & quick)
    return float(turns_s[hunting[0]]) if len(hunting) else None
