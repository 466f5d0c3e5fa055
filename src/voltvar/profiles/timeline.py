"""Gaps and coverage: the unbroken stretch of a block's readings around the study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.clock import format_duration
from voltvar.errors import InputError
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.profile import TOLERANCE_S, describe_time
from voltvar.profiles.recording import Readings
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.study_clock import Window

_LEAST_MAX_GAP_S = 900.0


def max_gap_s(source: ProfileFile, step_s: float) -> float:
    """Return the longest gap that is bridged."""
    return max(_LEAST_MAX_GAP_S, 3 * step_s) if source.max_gap_s is None else source.max_gap_s


class Coverage:
    """Bridges short gaps, refuses long ones within the study, and counts what it fills."""

    def __init__(self, source: ProfileFile, window: Window, account: Account) -> None:
        self._source, self._window, self._account = source, window, account
        self._empty = self._gaps = self._absent = self._in_study = 0
        self._longest_s = (0.0, 0.0)  # a gap's length and its start

    def cover(self, block: Readings, step_s: float, names: Sequence[str]) -> None:
        """Cut a block down to the stretch around the study, with no value missing."""
        if self._window:
            self._hold_to_study(block, step_s, *self._window)
        times_s, values = block.times_s, block.values
        known = ~np.isnan(values)
        low_s, high_s = self._stretch(times_s, step_s, names[0] if len(names) == 1 else None)
        for column in np.flatnonzero(~known.all(axis=0)).tolist():
            rows = known[:, column]
            first_s, last_s = self._stretch(times_s[rows], step_s, names[column])
            low_s, high_s = max(low_s, first_s), min(high_s, last_s)
            values[:, column] = np.interp(times_s, times_s[rows], values[rows, column])
        kept = slice(times_s.searchsorted(low_s), times_s.searchsorted(high_s, "right"))
        block.times_s, block.values = times_s[kept], values[kept]
        if len(block.times_s) < 2:
            raise self._fault("has only one value near the study", "Give a longer profile.")
        self._count(block.times_s, ~known[kept], step_s)

    def _count(self, times_s: Floats, empty: Bools, step_s: float) -> None:
        start_s, end_s = self._window or (-np.inf, np.inf)
        near = (times_s > start_s - step_s) & (times_s < end_s + step_s)
        spans_s = np.diff(times_s)
        absent = (
            np.where(spans_s > 1.5 * step_s, (spans_s / step_s).round() - 1, 0) * empty.shape[1]
        )
        inside = (times_s[1:] > start_s) & (times_s[:-1] < end_s)
        self._empty += int(np.count_nonzero(empty))
        self._absent += int(absent.sum())
        self._in_study += int(np.count_nonzero(empty[near]) + absent[inside].sum())
        if absent.any():
            self._gaps += int(np.count_nonzero(absent))
            self._longest_s = max(self._longest_s, (spans_s.max(), times_s[spans_s.argmax()]))

    def report(self) -> None:
        """Say what was filled in all the blocks."""
        account = self._account
        account.filled = self._empty + self._absent
        within = f", {self._in_study:,} of them within the study" if self._window else ""
        account.facts["Filled"] = (
            f"{account.filled:,} value(s){within}" if account.filled else "none"
        )
        if self._empty:
            account.notes.append(f"{self._empty} missing value(s) are filled in by straight lines.")
        if self._gaps:
            span_s, from_s = self._longest_s
            account.notes.append(
                f"{self._gaps} gap(s) are bridged by straight lines; the longest is "
                f"{format_duration(span_s)} from {describe_time(from_s)}."
            )

    def _fault(self, cause: str, remedy: str, place: str | None = None) -> InputError:
        return InputError(cause, file=self._source.file, place=place, remedy=remedy)

    def _hold_to_study(self, block: Readings, step_s: float, start_s: float, end_s: float) -> None:
        """A file that ends at 23:59 is a whole day, and so is one that starts at 00:00:07."""
        first_s, last_s = float(block.times_s[0]), float(block.times_s[-1])
        late_s = min(60, 0.1 * step_s)
        midnight_s = round((last_s + step_s) / DAY_S) * DAY_S
        ends_day = abs(last_s + step_s - midnight_s) <= late_s
        if ends_day and last_s + TOLERANCE_S < end_s < midnight_s:
            block.times_s = np.append(block.times_s, midnight_s)
            block.values = np.concatenate([block.values, block.values[-1:]])
            self._account.notes.append("Its last row is held until midnight.")
        if start_s + TOLERANCE_S < first_s <= start_s + late_s:
            block.times_s = np.append(start_s, block.times_s)
            block.values = np.concatenate([block.values[:1], block.values])
            self._account.notes.append("Its first row, seconds after the start, is held from then.")

    def _stretch(self, times_s: Floats, step_s: float, column: str | None) -> tuple[float, float]:
        if not self._window:
            return -np.inf, np.inf
        start_s, end_s = self._window[0] + TOLERANCE_S, self._window[1] - TOLERANCE_S
        if not len(times_s) or times_s[0] > start_s or times_s[-1] < end_s:
            have = "has no values"
            if len(times_s):
                have = f"runs from {describe_time(times_s[0])} to {describe_time(times_s[-1])}"
            raise self._fault(
                f"{have}, and does not cover the study's {describe_time(self._window[0])} to "
                f"{describe_time(self._window[1])}",
                "Change the study's `time`, or give a longer profile. "
                "Check its `date`, `step`, `start` and `utc_offset` too.",
                column,
            )
        most_s = max(max_gap_s(self._source, step_s), 1.5 * step_s)
        breaks = np.flatnonzero(np.diff(times_s) > most_s)
        opens_s, closes_s = times_s[breaks], times_s[breaks + 1]
        inside = (closes_s > start_s) & (opens_s < end_s)
        if inside.any():
            open_s, close_s = opens_s[inside][0], closes_s[inside][0]
            longest = format_duration((closes_s - opens_s)[inside].max())
            raise self._fault(
                f"has a gap from {describe_time(open_s)} to {describe_time(close_s)}",
                f"Fill it, move the study, or bridge it with `max_gap: {longest}`.",
                column,
            )
        low_s = closes_s[closes_s <= start_s].max(initial=times_s[0])
        return float(low_s), float(opens_s[opens_s >= end_s].min(initial=times_s[-1]))
