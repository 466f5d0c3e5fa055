"""Seeded days of residential load and of solar, for a study that has no measured ones.

Each day has a random stream of its own, so a value does not depend on the window asked for.
"""

from __future__ import annotations

import math

import numpy as np

from voltvar.arrays import Floats
from voltvar.profiles.profile import Profile

#: More loads than this share the columns, which keeps a long study's memory small.
MAX_LOAD_COLUMNS = 32

_DAY_S = 86400
_LOAD_STEP_S = 60
_LOAD_STREAM, _SOLAR_STREAM = 1, 2
_SUNRISE_S, _SUNSET_S = 5.75 * 3600, 18.75 * 3600


def synthetic_load(seed: int, columns: int, start_s: float, end_s: float) -> Profile:
    """Return multipliers for groups of homes, with morning and evening peaks, each minute.

    There are ``columns`` different ones, up to `MAX_LOAD_COLUMNS`.
    """
    count = max(1, min(columns, MAX_LOAD_COLUMNS))
    days = _days(start_s, end_s)
    rows = _DAY_S // _LOAD_STEP_S
    values = np.empty((len(days) * rows, count))
    for index, day in enumerate(days):
        for column in range(count):
            random = _stream(seed, _LOAD_STREAM, day, column)
            values[index * rows : (index + 1) * rows, column] = _load_day(random, rows)
    return Profile(
        tuple(f"synthetic load {column + 1}" for column in range(count)),
        days[0] * _DAY_S + _LOAD_STEP_S * np.arange(len(values), dtype=np.float64),
        values,
        notes=(f"The load is synthetic: residential days made from seed {seed}, not measured.",),
    )


def synthetic_solar(seed: int, start_s: float, end_s: float, cloudy: bool) -> Profile:
    """Return a multiplier for solar output. Cloud shadows arrive and leave within seconds."""
    times_s, values = [], []
    for day in _days(start_s, end_s):
        day_s = np.concatenate([[0], np.arange(_SUNRISE_S, _SUNSET_S + 1, 60), [_DAY_S - 60]])
        share = np.ones(len(day_s))
        if cloudy:
            knots_s, knots = _clouds(_stream(seed, _SOLAR_STREAM, day, 0))
            day_s = np.union1d(day_s, knots_s)
            share = np.interp(day_s, knots_s, knots)
        arc = np.clip((day_s - _SUNRISE_S) / (_SUNSET_S - _SUNRISE_S), 0, 1)
        times_s.append(day * _DAY_S + day_s)
        values.append(0.97 * share * np.sin(np.pi * arc).round(12) ** 1.3)
    kind = f"days with passing clouds made from seed {seed}" if cloudy else "clear days"
    return Profile(
        ("synthetic solar",),
        np.concatenate(times_s),
        np.concatenate(values),
        notes=(f"The solar output is synthetic: {kind}, not measured.",),
    )


def _days(start_s: float, end_s: float) -> range:
    """A day to spare on each side, for designs that look back or ahead."""
    return range(math.floor(start_s / _DAY_S) - 1, math.floor(end_s / _DAY_S) + 2)


def _stream(seed: int, kind: int, day: int, column: int) -> np.random.Generator:
    return np.random.default_rng([seed, kind, day % 2**32, column])


def _load_day(random: np.random.Generator, rows: int) -> Floats:
    hour = np.arange(rows) * 24 / rows

    def bump(centre_h: float, width_h: float, height: float) -> Floats:
        centre_h += random.normal(0, 0.5)
        return (
            height * random.uniform(0.75, 1.2) * np.exp(-0.5 * ((hour - centre_h) / width_h) ** 2)
        )

    habit = bump(7.5, 1.2, 0.25) + bump(13, 3, 0.14) + bump(19, 2, 0.48)
    # Appliances switch on for minutes at a time, more often when people are up.
    starts = (random.random(rows) < 0.02 + 0.12 * habit) * random.uniform(0.02, 0.09, rows)
    ends = np.minimum(np.arange(rows) + random.integers(2, 25, rows), rows)
    appliances = np.cumsum(starts - np.bincount(ends, starts, rows + 1)[:rows])
    # Fading to the base at midnight joins one day to the next.
    fade = np.minimum(1, np.minimum(hour, 24 - hour) / 0.75)
    day: Floats = 0.24 + fade * (habit + appliances) + random.normal(0, 0.005, rows)
    return np.minimum(day, 1.0)


def _clouds(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the corners of the share of clear-sky output that gets through."""
    times_s, shares = [_SUNRISE_S], [1.0]
    while times_s[-1] < _SUNSET_S:
        times_s.append(times_s[-1] + 15 + round(random.exponential(220)))
        shares.append(1.0)
        depth = random.uniform(0.25, 0.7)
        for _ in range(1 + min(int(random.exponential(8)), 60)):  # a shadow has thin patches
            times_s.append(times_s[-1] + int(random.integers(6, 25)))
            shares.append(min(1.0, depth * random.lognormal(0, 0.12)))
        times_s.append(times_s[-1] + int(random.integers(6, 30)))
        shares.append(1.0)
    return np.array(times_s), np.array(shares)
