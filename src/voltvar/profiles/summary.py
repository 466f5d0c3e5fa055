"""How a profile's file was understood, as plain data for the console, run.json and reports."""

from __future__ import annotations

from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import name_some
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.profile import Profile
from voltvar.profiles.source import Role
from voltvar.profiles.study_clock import Window

_MOST_POINTS = 400


def summarize_profile(profile: Profile, role: Role, window: Window) -> dict[str, Any]:
    """Return a profile's account and a thinned plot of the days that ``window`` touches."""
    account = profile.account
    assert account is not None, "only a profile from a file has one"
    unit = "kW" if profile.in_kw else "of rated"
    count = len(profile.columns)
    facts = {
        "Layout": f"{account.layout}, {account.rows:,} rows",
        **account.facts,
        "Series": f"{count:,}: {name_some(profile.columns)}",
        "Range": f"{profile.values.min():,.4g} to {profile.values.max():,.4g} {unit}",
    }
    plot: dict[str, Any] = {
        "unit": unit,
        "of": "sum" if profile.in_kw else "mean",
        **_plot(profile, window),
    }
    if profile.reactive:
        plot["kvar"] = _plot(profile.reactive, window)
    return {
        "role": role,
        "file": account.path.name,
        "facts": facts,
        "columns": [list(pair) for pair in account.columns],
        "filled": account.filled,
        "notes": list(profile.notes),
        "warnings": account.sentences(account.warnings),
        "window_s": list(window) if window else None,
        "plot": plot,
    }


def _plot(profile: Profile, window: Window) -> dict[str, list[float]]:
    """Return the lowest and highest of the columns' total in each of some even spans."""
    times_s, rows = profile.times_s, slice(None)
    if window:
        low_s, high_s = window[0] // DAY_S * DAY_S, (window[1] // DAY_S + 1) * DAY_S
        rows = slice(
            max(times_s.searchsorted(low_s, "right") - 1, 0), times_s.searchsorted(high_s) + 1
        )
    times_s, values = times_s[rows], profile.values[rows]
    total: Floats = values.sum(axis=1) if profile.in_kw else values.mean(axis=1)
    firsts = np.arange(0, len(times_s), -(-len(times_s) // _MOST_POINTS))
    return {
        "times_s": times_s[firsts].tolist(),
        "low": [float(f"{value:.5g}") for value in np.minimum.reduceat(total, firsts)],
        "high": [float(f"{value:.5g}") for value in np.maximum.reduceat(total, firsts)],
    }
