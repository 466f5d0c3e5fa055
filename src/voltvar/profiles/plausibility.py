"""Checks of a profile against what it drives. Each warning names the likely cause."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.errors import name_some
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.profile import Profile, describe_time
from voltvar.profiles.source import Role

#: Times the rating, for one element and for all together. A home's peak is far above its share.
_MOST_OF_ONE = {"load": 10.0, "solar": 1.5}
_MOST_OF_ALL = {"load": 3.0, "solar": 1.5}
_LEAST_OF_ALL = 0.005
_NIGHT_SHARE = 0.05
_NIGHT_H, _NOON_H = (23, 3), (10, 15)


def check_ratings(
    profile: Profile, role: Role, columns: Ints, names: Sequence[str], rated_kw: Floats
) -> list[str]:
    """Return a warning if elements get far more or far less than their ratings.

    ``columns`` has each element's column of the profile, or -1.
    """
    driven = np.flatnonzero((columns >= 0) & (rated_kw != 0))
    if not len(driven):
        return []
    columns, rated_kw = columns[driven], np.abs(rated_kw[driven])
    per_value_kw = np.ones(len(driven)) if profile.in_kw else rated_kw
    peaks = np.maximum(profile.values.max(axis=0), -profile.values.min(axis=0))
    shares = peaks[columns] * per_value_kw / rated_kw
    total_kw = profile.values @ np.bincount(columns, per_value_kw, len(profile.columns))
    share = float(np.abs(total_kw).max() / rated_kw.sum())
    over = np.flatnonzero(shares > _MOST_OF_ONE[role])
    if share > _MOST_OF_ALL[role]:
        found = (
            f"The {role} reaches {np.abs(total_kw).max():,.0f} kW, {share:,.1f} times the "
            f"{rated_kw.sum():,.0f} kW that it is rated at."
        )
    elif len(over):
        share = float(shares.max())
        worst = name_some(names[driven[i]] for i in over[np.argsort(-shares[over])])
        found = f"The {role} of {worst} reaches {share:,.1f} times its rating."
    elif share < _LEAST_OF_ALL:
        return [
            f"The {role} never passes {share:.2%} of its rating. Its values may be MW or "
            "multipliers, or of another quantity: check `unit` and `column`."
        ]
    else:
        return []
    worst_column = int(columns[shares.argmax()])
    shared_by = np.count_nonzero(columns == worst_column) if profile.in_kw else 1
    return [f"{found} {_cause(profile.values[:, worst_column], share, int(shared_by))}"]


def _cause(values: Floats, share: float, shared_by: int) -> str:
    steps = np.diff(values)
    if np.count_nonzero(steps > 0) > 5 * np.count_nonzero(steps < 0) + 8:
        return "It hardly ever falls, so it may be a running total: give `cumulative: true`."
    if np.abs(values).max() > 20 * np.percentile(np.abs(values), 95) > 0:
        return "A few values stand far above the rest, and may be a logger's codes: empty them."
    if np.ptp(values) < 0.15 * np.abs(values).max():
        return "It hardly changes, so it may be a voltage, an id or a total: check `column`."
    if shared_by > 1 and share < 2 * shared_by:
        return (
            f"Each of {shared_by} elements takes one column in full. If that is their total, "
            "give `unit: peak`."
        )
    if share > 100:
        return "Its values may be W or Wh, or have a thousands mark: check `unit` and `decimal`."
    return "Check `unit`, or give `unit: peak` to scale it to the rating."


def check_daylight(profile: Profile, columns: Sequence[int]) -> list[str]:
    """Return a warning if some columns of solar shine at night, or are centred far from noon."""
    if not len(columns):
        return []
    sun = profile.values @ np.bincount(columns, minlength=len(profile.columns)).clip(0, 1)
    hours = profile.times_s % DAY_S / 3600
    night = np.flatnonzero((hours >= _NIGHT_H[0]) | (hours <= _NIGHT_H[1]))
    cause = (
        "Its times may be UTC or lack AM and PM, or it may not be solar: "
        "check `time_zone`, `utc_offset`, `start` and `column`."
    )
    if len(night) and sun[night].mean() > _NIGHT_SHARE * sun.max() > 0:
        row = night[sun[night].argmax()]
        when = describe_time(profile.times_s[row] % DAY_S)
        return [
            f"The sun shines at night: {sun[row] / sun.max():.0%} of its peak at {when}. {cause}"
        ]
    if np.ptp(profile.times_s) > 0.9 * DAY_S and sun.max() > 0:
        weights = sun * np.gradient(profile.times_s)
        middle_h = np.angle(weights @ np.exp(2j * np.pi * hours / 24)) / (2 * np.pi) * 24 % 24
        if not _NOON_H[0] <= middle_h <= _NOON_H[1]:
            when = describe_time(round(middle_h * 60) * 60)
            return [f"Its sunshine is centred on {when}, far from noon. {cause}"]
    return []
