"""A meter's running total as power, through dropouts, spikes, rollovers and resets."""

from __future__ import annotations

from collections import Counter

import numpy as np

from voltvar.arrays import Floats
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.intervals import hold_ends
from voltvar.profiles.recording import Readings

_HOUR_S = 3600.0
_LEAST_RISES = 8


def looks_cumulative(values: Floats) -> bool:
    """Return whether a column rises nearly all the time, and falls only in single steps."""
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = np.count_nonzero(steps > 0), steps < 0
    if len(steps) < 12 or not rises:
        return False
    if not falls.any():
        return bool(rises >= _LEAST_RISES or rises > len(steps) / 4)
    single = np.count_nonzero(falls[1:] & falls[:-1]) <= falls.sum() / 10
    return bool(rises >= max(_LEAST_RISES, 5 * falls.sum()) and single)


def dwarfs_its_steps(values: Floats) -> bool:
    """Return whether values are far larger than their changes, as a net register's are."""
    known = values[~np.isnan(values)]
    return len(known) > 1 and bool(np.median(known) > 50 * np.median(np.abs(np.diff(known))))


def register_to_power(block: Readings, max_gap_s: float, faults: Counter[str]) -> float:
    """Turn totals into mean powers at the intervals' middles. Return the usual interval.

    An interval whose energy cannot be known becomes a gap. ``faults`` counts what was found.
    """
    step_s, spans_s = block.usual_step_s(), np.diff(block.times_s)
    energy = np.diff(block.values, axis=0)
    for column in range(energy.shape[1]):
        mended = _mend(block.times_s, block.values[:, column], max_gap_s, faults)
        if mended is not None:
            energy[:, column] = mended
    # The total goes on through the second pass of an hour that the clocks repeat.
    after = np.setdiff1d(block.times_s.searchsorted(block.repeated_s), len(energy))
    energy[after[~np.isin(after + 1, after)]] = np.nan
    block.values = energy * (_HOUR_S / spans_s)[:, None]
    block.times_s = block.times_s[:-1] + spans_s / 2
    hold_ends(block, step_s, step_s)
    return step_s


def _mend(times_s: Floats, totals: Floats, max_gap_s: float, faults: Counter[str]) -> Floats | None:
    """Return the energy of each interval, or None if the register has no fault."""
    rows = np.flatnonzero(~np.isnan(totals))
    known, known_s = totals[rows], times_s[rows]
    steps = np.diff(known)
    if not steps.any():
        return None
    usual = float(np.percentile(np.abs(steps[steps != 0]), 75, method="lower"))
    # A net register runs backwards in earnest, but gradually.
    falls = np.pad(np.minimum(steps, 0), 1)
    alone = np.minimum(falls[:-2], falls[2:]) > 0.2 * steps
    collapsed = (known[1:] < 0.5 * known[:-1]) & (known.min() >= 0)
    drops = (steps < 0) & alone & (collapsed | (steps < -10 * usual))
    ordinary_steps = np.maximum(np.diff(known_s) / np.median(np.diff(known_s)), 1)
    leaps = steps > usual * ordinary_steps * np.where(known[:-1] == 0, 100, 1000)
    if not drops.any() and not leaps.any():
        return None
    mended, added, stray_until = totals.copy(), np.zeros(len(totals) - 1), 0
    for step in np.flatnonzero(drops | leaps).tolist():
        if step < stray_until:
            continue
        if stray := _stray_readings(known_s, known, step, usual):
            first, end = stray
            stray_until = end
            faults["dropout" if known[first] < known[first - 1] else "spike"] += 1
            between, around = slice(rows[first - 1] + 1, rows[end]), [first - 1, end]
            bridged = np.interp(times_s[between], known_s[around], known[around])
            mended[between] = bridged if np.ptp(known_s[around]) <= max_gap_s else np.nan
            added[rows[first - 1] : rows[end]] = 0
        elif modulus := _rollover(known[step], known[step + 1], usual):
            faults["rollover"] += 1
            added[rows[step]] = modulus
        else:
            faults["reset"] += 1
            added[rows[step]] = np.nan
    return np.diff(mended) + added


def _stray_readings(
    times_s: Floats, totals: Floats, step: int, usual: float
) -> tuple[int, int] | None:
    """Return the readings that are off the register's course, if it comes back after a step."""
    before, after = totals[step], totals[step + 1]
    differs = np.flatnonzero(totals[step + 1 : step + 10_000] != after)
    end = step + 1 + int(differs[0]) if len(differs) else None
    if after > before:
        back = end and before <= totals[end] < (before + after) / 2
        return (step + 1, end) if end and back else None
    if step and totals[step - 1] <= after and before - after > 10 * usual and after > before / 1e6:
        return step, step + 1
    if end is None or totals[end] < before:
        return None
    # After a dull day, a daily total soon passes the day before's.
    overnight = times_s[step] // DAY_S != times_s[end] // DAY_S
    return None if overnight and before <= 3 * usual else (step + 1, end)


def _rollover(before: float, after: float, usual: float) -> float | None:
    """Return the count at which a register went round, if one explains its fall."""
    if before <= 0:
        return None
    decimal = 10.0 ** np.ceil(np.log10(before + 1e-9))
    for modulus in (decimal, *(2.0**bits / part for bits in (16, 32) for part in (1, 10, 1000))):
        if modulus > 200 * usual and before < modulus and modulus - before + after < 10 * usual:
            return float(modulus)
    return None
