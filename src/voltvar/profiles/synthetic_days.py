"""Synthetic load for a long study, made a week at a time so that memory stays flat."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from voltvar.arrays import Floats
from voltvar.profiles.profile import Profile
from voltvar.profiles.synthetic import synthetic_load

_WEEK_S = 7 * 86400


@dataclass(frozen=True, eq=False)
class _ByWeek(Profile):
    """Its own arrays hold the first week. It has no end."""

    week: Callable[[int], Profile] = field(kw_only=True)

    @property
    def last_s(self) -> float:
        return math.inf

    def at(self, times_s: ArrayLike) -> Floats:
        wanted_s = np.atleast_1d(np.asarray(times_s, dtype=np.float64))
        weeks, values = wanted_s // _WEEK_S, np.empty((len(wanted_s), len(self.columns)))
        for week in np.unique(weeks).tolist():
            values[weeks == week] = self.week(int(week)).at(wanted_s[weeks == week])
        return values


def long_synthetic_load(seed: int, columns: int, start_s: float, end_s: float) -> Profile:
    """Return the same values as `synthetic_load`, holding no more than two weeks of them."""
    first = synthetic_load(seed, columns, start_s, min(end_s, start_s + _WEEK_S))
    if end_s <= start_s + _WEEK_S:
        return first

    @functools.lru_cache(2)
    def week(number: int) -> Profile:
        return synthetic_load(seed, columns, number * _WEEK_S, (number + 1) * _WEEK_S - 1)

    return _ByWeek(first.columns, first.times_s, first.values, notes=first.notes, week=week)
