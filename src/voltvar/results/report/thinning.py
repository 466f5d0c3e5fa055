"""Making long series small enough for a page, without losing their extremes."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.results.blocks import feeder_blocks
from voltvar.results.run import Run

_MISSING = 65535


class Envelope:
    """The lowest, highest and mean value of several columns, in buckets of consecutive steps."""

    def __init__(self, first_steps: Ints, columns: int) -> None:
        self.first_steps = first_steps
        self.low, self.high = np.full((2, len(first_steps), columns), np.nan)
        self.total, self._count = np.zeros((2, len(first_steps), columns))

    def add(self, steps: Ints, values: Floats) -> None:
        """Take rows in time order. NaN counts in no figure."""
        where = np.searchsorted(self.first_steps, steps, side="right") - 1
        buckets, starts = np.unique(where, return_index=True)
        known = np.isfinite(values)
        values = np.where(known, values, np.nan)
        self.low[buckets] = np.fmin(self.low[buckets], np.fmin.reduceat(values, starts))
        self.high[buckets] = np.fmax(self.high[buckets], np.fmax.reduceat(values, starts))
        self.total[buckets] += np.add.reduceat(np.where(known, values, 0), starts)
        self._count[buckets] += np.add.reduceat(known.astype(np.float64), starts)

    @property
    def mean(self) -> Floats:
        return self.total / np.where(self._count > 0, self._count, np.nan)


def even_buckets(steps: int, most: int, every_steps: int = 1) -> Ints:
    """Return the first step of each of at most ``most`` buckets, none of them without a row."""
    width = every_steps * max(math.ceil(steps / every_steps / most), 1)
    return np.arange(0, max(steps, 1), width)


def feeder_envelope(run: Run, names: Sequence[str], first_steps: Ints) -> Envelope:
    envelope = Envelope(first_steps, len(names))
    for steps, values in feeder_blocks(run, names):
        envelope.add(steps, values)
    return envelope


def times_s(run: Run, steps: Ints) -> Floats:
    return np.asarray(run.setup["start_s"] + steps * run.setup["step_s"], dtype=np.float64)


def spread(count: int, most: int) -> list[int]:
    """Return at most ``most`` evenly spaced indices, with the first and the last."""
    return [int(i) for i in np.unique(np.linspace(0, count - 1, min(count, most)).round())]


def pack(rows: Floats) -> dict[str, Any]:
    """Return a matrix as 16-bit steps between its extremes, for ``unpack`` in the page."""
    known = np.isfinite(rows)
    low, high = (rows[known].min(), rows[known].max()) if known.any() else (0.0, 0.0)
    step = (high - low) / (_MISSING - 1) or 1.0
    codes = np.where(known, np.rint((rows - low) / step), _MISSING).astype("<u2")
    data = base64.b64encode(codes.tobytes()).decode()
    return {"low": float(low), "step": float(step), "width": rows.shape[1], "data": data}
