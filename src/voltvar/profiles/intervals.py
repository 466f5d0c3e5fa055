"""Readings that stand for an interval: its length, and its mean power placed at its middle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_duration
from voltvar.errors import InputError
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.profile import describe_time
from voltvar.profiles.recording import Readings, Stamps
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.study_clock import Window

_HOUR_S = 3600.0
# So many equal steps in a row are a length of interval. Two may be chance gaps.
_SURE_RUN, _DOUBTFUL_RUN = 8, 3


def runs_to_midnight(blocks: Sequence[Readings]) -> bool:
    """Return whether times run from one step after midnight to a midnight, as ends would."""
    step_s = min(block.usual_step_s() for block in blocks[:50] if len(block.times_s) > 1)
    first_s = min(block.times_s.min() for block in blocks)
    return bool(first_s % DAY_S == step_s and max(b.times_s.max() for b in blocks) % DAY_S == 0)


def snap(block: Readings) -> bool:
    """Move stamps that are seconds from whole intervals onto them. Return whether any moved."""
    nominal_s = round(block.usual_step_s() / 60) * 60
    if not nominal_s:
        return False
    snapped_s = (block.times_s / nominal_s).round() * nominal_s
    near = 0 < np.abs(snapped_s - block.times_s).max() <= min(90, 0.2 * nominal_s)
    if not near or not np.diff(snapped_s).all():
        return False
    block.times_s = snapped_s
    return True


def find_lengths(
    block: Readings, stamps: Stamps, source: ProfileFile, window: Window, account: Account
) -> None:
    """Give a block its intervals' lengths, or None where all are its usual step."""
    step_s, steps_s = block.usual_step_s(), np.diff(block.times_s)
    if block.lengths_s is None and np.ptp(steps_s) > 0.1 * step_s:
        lengths_s = np.full(len(steps_s), step_s)
        if not source.step_s:
            lengths_s = _by_runs(block.times_s, step_s, window, account)
        if (short := steps_s < 0.9 * lengths_s).any():
            raise InputError(
                f"its intervals of energy differ in length at "
                f"{describe_time(block.times_s[short.argmax()])}",
                file=source.file,
                remedy="Add a column with the time at which each interval ends, or convert them "
                "to kW. If the rows are of several meters, give `id_column`.",
            )
        edge = (0, 1) if stamps == "start" else (1, 0)
        block.lengths_s = np.pad(lengths_s, edge, mode="edge")
    if block.lengths_s is not None and (block.lengths_s == step_s).all():
        block.lengths_s = None


def _by_runs(times_s: Floats, step_s: float, window: Window, account: Account) -> Floats:
    """A long run of equal steps sets the length of its intervals. Other long steps are gaps."""
    steps_s = np.diff(times_s)
    whole_s = (steps_s / 60).round() * 60 if step_s >= 300 else steps_s
    whole_s[np.abs(steps_s - step_s) <= 0.1 * step_s] = step_s
    firsts = np.flatnonzero(np.diff(whole_s, prepend=-1))
    counts = np.diff(firsts, append=len(whole_s))
    sizes_s = whole_s[firsts]
    sure = (counts >= _SURE_RUN) & (sizes_s <= 2 * _HOUR_S) | (sizes_s == step_s) & (counts > 2)
    sure |= (sizes_s < step_s) & (counts >= _DOUBTFUL_RUN) & (sizes_s > 0)  # no gap is so short
    if not sure.any():
        return np.full(len(steps_s), step_s)
    # A step outside the runs takes the shorter of the lengths on either side of it.
    known = np.flatnonzero(sure)
    after = np.searchsorted(known, np.arange(len(sure)))
    before = np.searchsorted(known, np.arange(len(sure)), "right") - 1
    lengths_s = np.minimum(*(sizes_s[known[i.clip(0, len(known) - 1)]] for i in (before, after)))
    doubtful = ~sure & (counts >= _DOUBTFUL_RUN) & (sizes_s > lengths_s) & (sizes_s <= 2 * _HOUR_S)
    for run in np.flatnonzero(doubtful).tolist():
        from_s, to_s = times_s[firsts[run]], times_s[firsts[run] + counts[run]]
        if window and from_s - sizes_s[run] <= window[1] and to_s + sizes_s[run] >= window[0]:
            raise InputError(
                f"from {describe_time(from_s)} its rows are {format_duration(sizes_s[run])} apart, "
                "which could be longer intervals or missing rows",
                file=account.path,
                remedy=f"If rows are missing, give `step: {format_duration(lengths_s[run])}`. "
                "Else add a column with the time at which each interval ends.",
            )
    return np.repeat(lengths_s, counts)


def to_middles(block: Readings, stamps: Stamps, is_energy: bool) -> float:
    """Turn a block into mean powers at its intervals' middles. Return the longest interval."""
    step_s = block.usual_step_s()
    lengths_s = np.full(len(block.times_s), step_s)
    if block.lengths_s is not None:
        lengths_s = block.lengths_s.astype(np.float64)
    if is_energy:
        block.values = block.values * (_HOUR_S / lengths_s)[:, None]
    block.times_s = block.times_s + (lengths_s if stamps == "start" else -lengths_s) / 2
    hold_ends(block, lengths_s[0], lengths_s[-1])
    return float(lengths_s.max())


def hold_ends(block: Readings, first_length_s: float, last_length_s: float) -> None:
    """The first and last readings cover their whole intervals."""
    times_s, values = block.times_s, block.values
    first_s, last_s = times_s[0] - first_length_s / 2, times_s[-1] + last_length_s / 2
    block.times_s = np.concatenate([[first_s], times_s, [last_s]])
    block.values = np.concatenate([values[:1], values, values[-1:]])
