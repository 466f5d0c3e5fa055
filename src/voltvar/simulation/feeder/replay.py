"""A resumed run's first part: the recorded steps are taken again, and held against the record.

That brings back every state, OpenDSS's control queue and a plugin's memory among them, with no
list of states to keep complete.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.results import tables
from voltvar.results.folder import RunFolder
from voltvar.results.rows import Solution
from voltvar.simulation.feeder.journal import Journal
from voltvar.simulation.setup.plan import Plan

_TOLERANCE_KVAR, _TOLERANCE_PU = 1e-6, 1e-9


class ReplayCheck:
    """Warns, at the end of the record, if the steps did not come out as they had."""

    def __init__(self, plan: Plan, journal: Journal) -> None:
        self._plan, self._journal = plan, journal
        self._rows = _recorded_steps(plan)
        self._row: tuple[float, Floats, Floats] | None = None
        self._first_s: float | None = None
        self._worst_kvar = self._worst_pu = 0.0

    def compare(self, step: int, solution: Solution) -> None:
        self._row = self._row or next(self._rows, None)
        if self._row and self._plan.step_at(self._row[0]) == step:  # `output.every` leaves gaps
            (_, q_set_kvar, v_pu), self._row = self._row, None
            kvar, pu = abs(solution.q_set_kvar - q_set_kvar).max(), abs(solution.v_pu - v_pu).max()
            self._worst_kvar, self._worst_pu = max(self._worst_kvar, kvar), max(self._worst_pu, pu)
            if self._first_s is None and (kvar > _TOLERANCE_KVAR or pu > _TOLERANCE_PU):
                self._first_s = solution.time_s
        if step + 1 == self._plan.resume_step and self._first_s is not None:
            self._journal.warn(
                f"The run was resumed at {format_time(self._plan.time_s(step + 1))}, but not "
                f"exactly: taken again, its steps differ from the record from "
                f"{format_time(self._first_s)}, by up to {self._worst_kvar:.2g} kvar and "
                f"{self._worst_pu:.2g} pu. The software or the machine has changed, or a plugin "
                "or another simulator does not repeat itself. For one unbroken record, run it "
                "again with --overwrite.",
                solution.time_s,
            )


def _recorded_steps(plan: Plan) -> Iterator[tuple[float, Floats, Floats]]:
    """Yield the time, setpoints and voltages of each step in the DER table, from the first."""
    columns = ["time_s", "q_set_kvar", "v_pu"]
    for part in tables.read_parts(RunFolder(plan.out) / "ders.parquet", columns):
        times_s, q_set_kvar, v_pu = (
            part[name].to_numpy().reshape(-1, len(plan.agents)) for name in columns
        )
        for row in np.flatnonzero(times_s[:, 0] > plan.time_s(plan.first_step) - plan.step_s / 2):
            yield float(times_s[row, 0]), q_set_kvar[row], v_pu[row]
