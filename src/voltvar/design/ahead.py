"""Scenarios for the period ahead, made from the time series of the one behind.

The series is cut into short windows. Each is moved on by the trend, as far as a trend shows above
the noise, and moved sideways by the difference between two other rows. Every operation is linear in
the rows, so that all the quantities of a scenario stay consistent with each other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.analysis.problem import Problem, map_scenarios
from voltvar.arrays import Floats

_SPREAD = 0.5  # of the difference between two rows
_FEWEST_ROWS = 4  # a line through fewer says nothing


@dataclass(frozen=True)
class Windows:
    """``count`` stretches of ``steps`` time steps, each of which spans ``rows_per_step`` rows."""

    count: int
    steps: int = 1
    rows_per_step: float = 1.0


def look_ahead(series: Problem, windows: Windows, widen: float, seed: int) -> Problem:
    """Return scenarios ordered by step and then by window. Seeds give different draws."""
    total, count = len(series.v0), windows.count
    random = np.random.default_rng(seed)
    span = (windows.steps - 1) * windows.rows_per_step
    firsts = np.round((np.arange(count) + random.uniform()) / count * (total - 1 - span))
    places = np.minimum(
        firsts + windows.rows_per_step * np.arange(windows.steps)[:, None], total - 1
    )
    before = places.astype(np.intp)
    after, share = np.minimum(before + 1, total - 1), (places - before)[..., None]
    shifts = np.zeros((count, total))
    if widen and total >= _FEWEST_ROWS:
        shifts = widen * _shifts(series.v0_der, count, random)

    def seen(values: Floats) -> Floats:
        rows: Floats = values[before]
        return rows + share * (values[after] - rows) if share.any() else rows

    def moved(values: Floats) -> Floats:
        return (seen(values) + shifts @ values).reshape(before.size, values.shape[1])

    return map_scenarios(series, moved, lambda limits: np.vstack(list(seen(limits))))


def _shifts(v0: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return windows × rows: the weights on the rows that give each window's shift."""
    total = len(v0)
    time = (np.arange(total) - (total - 1) / 2) / total  # in periods
    slope = time / (time @ time)
    variance = np.square(v0 - v0.mean(axis=0)).sum()
    explained = np.square(slope @ v0).sum() * (time @ time) / (variance + 1e-30)
    # The trend may stop, or go on twice as fast.
    pace = 2 * (random.permutation(count) + 0.5) / count
    trend = np.outer(min(explained, 1.0) * pace, slope)

    # Differences between rows, less their trend, in opposite pairs so that they add no bias.
    half = count // 2
    first, second = random.integers(total, size=(2, half))
    sideways = np.zeros((count, total))
    sideways[np.arange(half), first] += 1
    sideways[np.arange(half), second] -= 1
    sideways[:half] -= np.outer(time[first] - time[second], slope)
    sideways[half : 2 * half] = -sideways[:half]
    shifts: Floats = trend + _SPREAD * random.permutation(sideways)
    return shifts
