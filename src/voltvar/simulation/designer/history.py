"""The measurements that the feeder sends and the designer keeps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.rows import Solution

#: A period's measurements are thinned to this many rows, which bounds traffic and training time.
MOST_ROWS = 720
#: Only consecutive steps tell what the vars did to the voltage from what it did to them.
_BURST_STEPS = 36


def stride(period_steps: int) -> int:
    return math.ceil(period_steps / MOST_ROWS)


def is_sent(step: int, every: int) -> bool:
    """Return whether a step's row is sent. Thinned rows come with bursts of consecutive ones."""
    return step % every == 0 or step // _BURST_STEPS % every == 0


def telemetry_row(step: int, solution: Solution, positions: Floats, probes: Floats) -> Floats:
    return np.concatenate(
        ([step], solution.monitored_pu, solution.p_kw, solution.q_kvar, positions, probes)
    )


@dataclass(frozen=True)
class Window:
    """Measurements, oldest first. Each array has one row for each of ``steps``."""

    steps: Floats
    monitored_pu: Floats
    p_kw: Floats
    q_kvar: Floats
    positions: Floats
    probes: Floats


class History:
    """The last period's rows."""

    def __init__(self, period_steps: int, monitored: int, ders: int) -> None:
        self._period_steps = period_steps
        self._widths = [1, monitored, ders, ders]
        self._chunks: list[Floats] = []

    def add(self, rows: Floats) -> None:
        oldest = rows[-1, 0] - self._period_steps
        self._chunks = [chunk for chunk in self._chunks if chunk[-1, 0] > oldest] + [rows]

    def snapshot(self) -> History:
        """Return a copy that later rows leave alone."""
        copy = History(self._period_steps, *self._widths[1:3])
        copy._chunks = self._chunks
        return copy

    def window(
        self, from_step: int, positions: int, since_step: int = 0, *, bursts: bool = False
    ) -> Window | None:
        """Return the period before a step, or None if under half of it was measured.

        Rows before ``since_step`` are of another network, and do not count. With ``bursts``
        the rows are all that were sent, and may be unevenly spaced.
        """
        first = max(from_step - self._period_steps, since_step)
        every = stride(self._period_steps)
        kept = [chunk[chunk[:, 0] >= first] for chunk in self._chunks]
        if every > 1 and not bursts:
            kept = [chunk[chunk[:, 0] % every == 0] for chunk in kept]
        if 2 * sum(map(len, kept)) * every < self._period_steps:
            return None
        steps, *rest = np.split(np.vstack(kept), np.cumsum([*self._widths, positions]), axis=1)
        return Window(steps[:, 0], *rest)
