"""Telling a loop that swings by itself from one that follows clouds or a cycling load."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools, Floats, Ints

_WINDOW_ROWS, _LEAST_ROWS = 64, 16
_LEAST_CYCLES = 3
_LEAST_REPEAT, _LEAST_IN_PHASE = 0.7, 0.8  # correlations


class Oscillation:
    """Watches columns of vars, each with its voltage, a window at a time.

    Clouds have no steady period. A cycling load has, but the vars then move against the voltage,
    or after it. Only when the vars are the cause do the two rise and fall together.
    """

    def __init__(
        self, columns: int, least_swing: float, *, mean_of: int = 1, periods: tuple[int, int]
    ) -> None:
        """Each ``mean_of`` rows count as one, and ``periods`` is the range to find, in those."""
        #: The widest swing of each column, or 0 if it does not oscillate.
        self.swing: Floats = np.zeros(columns)
        self.first_step = 0
        self._least_swing, self._mean_of, self._periods = least_swing, mean_of, periods
        self._steps: Ints = np.empty(0, dtype=np.intp)
        self._rows: Floats = np.empty((2, 0, columns))
        self._spare = self._steps, self._rows  # too few yet for a mean
        self._before: tuple[int, Bools] | None = None

    def add(self, steps: Ints, q: Floats, v_pu: Floats) -> None:
        steps = np.concatenate([self._spare[0], steps])
        rows = np.concatenate([self._spare[1], [q, v_pu]], axis=1)
        used = len(steps) - len(steps) % self._mean_of
        self._spare = steps[used:], rows[:, used:]
        means = rows[:, :used].reshape(2, -1, self._mean_of, len(self.swing)).mean(axis=2)
        self._steps = np.concatenate([self._steps, steps[: used : self._mean_of]])
        self._rows = np.concatenate([self._rows, means], axis=1)
        while len(self._steps) >= 2 * _WINDOW_ROWS:
            self._judge(_WINDOW_ROWS, needs_second=True)

    def finish(self) -> bool:
        """Judge the rows that are left, and return whether anything oscillated."""
        if len(self._steps) >= _LEAST_ROWS:
            self._judge(len(self._steps), needs_second=self._before is not None)
        return bool(self.swing.any())

    def _judge(self, rows: int, *, needs_second: bool) -> None:
        step, (q, v_pu) = int(self._steps[0]), self._rows[:, :rows]
        self._steps, self._rows = self._steps[rows:], self._rows[:, rows:]
        moves, span = np.diff(q, axis=0), np.ptp(q, axis=0)
        early, late = (abs(half).sum(axis=0) for half in np.array_split(moves, 2))
        now = (span >= self._least_swing) & (early + late >= 2 * _LEAST_CYCLES * span)
        now &= late >= early / 2  # ringing that dies away is only a transient
        if now.any():
            moves, v_moves_pu = moves[:, now], np.nan_to_num(np.diff(v_pu[:, now], axis=0))
            now[now] = self._repeats(moves) & (_likeness(moves, v_moves_pu) >= _LEAST_IN_PHASE)
        # Once can be chance, so it has to go on into a second window where there is one.
        began, before = self._before or (step, np.full(len(now), not needs_second))
        if not self.swing.any():
            self.first_step = began
        self.swing = np.where(now & before, np.maximum(self.swing, span), self.swing)
        self._before = step, now

    def _repeats(self, moves: Floats) -> Bools:
        """Return where the moves turn against themselves at one lag, and repeat at a longer one."""
        turned, period = np.zeros(moves.shape[1], dtype=bool), np.zeros(moves.shape[1])
        shortest, longest = self._periods
        for lag in range(1, min(len(moves) // _LEAST_CYCLES, longest) + 1):
            likeness = _likeness(moves[lag:], moves[:-lag])
            period[turned & (likeness >= _LEAST_REPEAT) & (period == 0)] = lag
            turned |= likeness < 0
        return period >= shortest


def _likeness(a: Floats, b: Floats) -> Floats:
    sizes = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return np.asarray((a * b).sum(axis=0) / np.maximum(sizes, 1e-300))
