"""Putting a file's rows on the study's clock: order, repeats, intervals, gaps and coverage."""

from __future__ import annotations

import datetime
from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.clock import format_duration
from voltvar.errors import InputError
from voltvar.inputs.table import Table
from voltvar.profiles.calendar_days import DAY_S, choose_day, midnight_s
from voltvar.profiles.counted_times import RowTimes
from voltvar.profiles.profile import TOLERANCE_S, describe_time
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import NO_LEAP_YEAR, NO_YEAR

_HOUR_S = 3600.0
_LEAST_MAX_GAP_S = 900.0


class Timeline:
    """Rows in the order of time, counted from midnight of the study's first day."""

    def __init__(
        self,
        table: Table,
        times: RowTimes,
        values: Floats,
        source: ProfileFile,
        window_s: tuple[float, float],
    ) -> None:
        self._table, self._source, self._notes = table, source, table.notes
        self._start_s, self._end_s = window_s
        self._mark_ends = times.mark_ends
        self._rows: Ints = np.arange(len(values))
        self.times_s, self.values = times.times_s, values
        steps_s = np.diff(self.times_s)
        if np.count_nonzero(steps_s < 0) > np.count_nonzero(steps_s > 0):
            self._keep(self._rows[::-1])
            self._notes.append("The newest row comes first, so the rows are reversed.")
        if times.kind == "clock":
            self._count_days()
        self._to_study_clock(times)
        if (np.diff(self.times_s) < 0).any():
            self._keep(np.argsort(self.times_s, kind="stable"))
            self._notes.append("The rows are not in the order of time, so they are sorted.")
        self._drop_repeats()
        if len(self.times_s) < 2:
            raise self._fault("has values for only one time", "For a constant, give a number.")
        self.step_s = float(np.median(np.diff(self.times_s)).round(6))
        if self.step_s >= DAY_S:
            raise self._fault(
                "has at most one row a day, and no time of day was found",
                "Give it a column of times like 11:30, or name that column with `time_column`.",
            )
        if source.step_s and abs(source.step_s - self.step_s) > 0.01 * self.step_s:
            raise self._fault(
                f"its own times are {format_duration(self.step_s)} apart, "
                f"not `step: {format_duration(source.step_s)}`",
                "Remove `step`, which is for a file without times.",
            )

    def _fault(self, cause: str, remedy: str, place: str | None = None) -> InputError:
        return InputError(cause, file=self._table.path, place=place, remedy=remedy)

    def _keep(self, rows: Ints) -> None:
        self.times_s, self.values = self.times_s[rows], self.values[rows]
        self._rows = self._rows[rows]

    def _count_days(self) -> None:
        """Clock times that fall back over midnight go on into the next day."""
        steps_s = np.diff(self.times_s)
        wraps = steps_s < -DAY_S / 2
        if not wraps.any() or not (wraps | (steps_s >= -_HOUR_S)).all():
            return
        counted_s = self.times_s + DAY_S * np.concatenate([[0], np.cumsum(wraps)])
        # Over more than a day some clock time would come again. Else the rows are out of order.
        if np.ptp(counted_s) < DAY_S or len(np.unique(self.times_s)) < len(counted_s):
            self.times_s = counted_s
            self._notes.append("Its clock passes midnight; the study's day is the first one.")

    def _to_study_clock(self, times: RowTimes) -> None:
        source, kind = self._source, times.kind
        offsets_s = None if times.offsets_s is None else times.offsets_s[self._rows]
        if source.utc_offset_s is not None:
            self.times_s = (
                self.times_s + source.utc_offset_s - (0 if offsets_s is None else offsets_s)
            )
            offsets_s = None
        elif offsets_s is not None and not offsets_s.any():
            self._notes.append("Its times are UTC; for local time give `utc_offset`, like -05:00.")
        if source.date and kind != "dated":
            days = np.ptp(self.times_s) / DAY_S
            if days < 364:
                raise self._fault("has no dates for `date` to pick from", "Remove `date`.")
            year = NO_YEAR if 365.5 < days <= 366 else NO_LEAP_YEAR
            self.times_s, kind = self.times_s + midnight_s(datetime.date(year, 1, 1)), "dated"
            self._notes.append("It has no dates, so it is taken to start on 1 January.")
        if kind == "dated":
            ordered_s = np.unique(self.times_s)
            self.times_s = self.times_s - choose_day(
                ordered_s, source, self._start_s, self._end_s, self._notes
            )
        if offsets_s is not None and np.ptp(offsets_s):
            at_start_s = offsets_s[np.abs(self.times_s - self._start_s).argmin()]
            self.times_s = self.times_s - offsets_s + at_start_s
            self._notes.append("Its clocks change; the study keeps the time in force at its start.")
        if source.start_s is not None and self.times_s.min() != source.start_s:
            self.times_s = self.times_s - self.times_s.min() + source.start_s
            self._notes.append(f"`start` moves its first row to {describe_time(source.start_s)}.")

    def _drop_repeats(self) -> None:
        repeats = np.flatnonzero(np.diff(self.times_s) == 0) + 1
        if not len(repeats):
            return
        same = np.isclose(self.values[repeats], self.values[repeats - 1], equal_nan=True)
        clashes = repeats[~same.all(axis=1)]
        # Those far from the study change nothing in it. The first design looks back.
        times_s = self.times_s[clashes]
        near = clashes[(times_s >= self._start_s - DAY_S) & (times_s <= self._end_s + DAY_S)]
        if len(near) and not self._is_clock_change(near):
            first, second = (self._table.place(int(self._rows[i])) for i in (near[0] - 1, near[0]))
            raise self._fault(
                f"{describe_time(self.times_s[near[0]])} is also on {first}, with another value",
                "Keep one row for each time, and give each meter its own column. "
                "A 12-hour clock needs AM and PM.",
                second,
            )
        cause = ", as when the clocks go back" if len(clashes) else " and its values"
        self._notes.append(f"{len(repeats)} row(s) repeat a time{cause}; the first is used.")
        self._keep(np.delete(np.arange(len(self.times_s)), repeats))

    def _is_clock_change(self, clashes: Ints) -> bool:
        """Whether every row of one hour in the small hours comes twice, and no other does."""
        times_s = self.times_s[clashes]
        distinct_s = np.unique(self.times_s)
        hour_s = self.times_s[
            (self.times_s > times_s[0] - 1) & (self.times_s < times_s[0] + _HOUR_S)
        ]
        return bool(
            np.ptp(times_s) < _HOUR_S
            and _HOUR_S <= times_s[0] % DAY_S <= 4 * _HOUR_S
            and len(distinct_s) > 2
            and len(hour_s) >= 1.5 * len(np.unique(hour_s))
        )

    def energy_to_power(self) -> None:
        """Turn energy in each interval into its mean power, placed at the interval's middle."""
        source, step_s = self._source, self.step_s
        rises = np.diff(self.values[~np.isnan(self.values).any(axis=1)], axis=0)
        only_rises = len(rises) > 11 and (rises >= 0).all() and (rises > 0).mean() > 0.25
        if source.cumulative is None and only_rises:
            raise self._fault(
                "its energy never falls, so it may be a meter's running total",
                "Say which with `cumulative: true` or `cumulative: false`.",
            )
        if source.cumulative:
            spans_s = np.diff(self.times_s)
            self.values = np.diff(self.values, axis=0) * (_HOUR_S / spans_s)[:, None]
            self.times_s = self.times_s[:-1] + spans_s / 2
        else:
            if np.diff(self.times_s).min() < 0.9 * step_s:
                raise self._fault(
                    "its intervals of energy differ in length",
                    "Keep the rows of one interval length, or convert them to kW.",
                )
            from_one_step = self.times_s[0] % DAY_S == step_s and self.times_s[-1] % DAY_S == 0
            stamps = source.stamps or ("end" if self._mark_ends or from_one_step else "start")
            self.values = self.values * (_HOUR_S / step_s)
            self.times_s = self.times_s + (step_s if stamps == "start" else -step_s) / 2
            self._notes.append(
                f"Each value is the energy of the {format_duration(step_s)} that {stamps} at its "
                "time (`stamps` changes this), and its mean power is placed at the middle."
            )
        # The first and last readings cover their whole intervals.
        first_s, last_s = self.times_s[0] - step_s / 2, self.times_s[-1] + step_s / 2
        self.times_s = np.concatenate([[first_s], self.times_s, [last_s]])
        self.values = np.concatenate([self.values[:1], self.values, self.values[-1:]])

    def cover(self, names: Sequence[str]) -> None:
        """Keep the unbroken stretch around the study, with its short gaps bridged."""
        self._finish_day()
        max_gap_s = self._source.max_gap_s
        max_gap_s = max(_LEAST_MAX_GAP_S, 3 * self.step_s) if max_gap_s is None else max_gap_s
        known = ~np.isnan(self.values)
        holed = np.flatnonzero(~known.all(axis=0)).tolist()
        low_s, high_s = self._stretch(self.times_s, max_gap_s, None)
        for column in holed:
            times_s = self.times_s[known[:, column]]
            first_s, last_s = self._stretch(times_s, max_gap_s, names[column])
            low_s, high_s = max(low_s, first_s), min(high_s, last_s)
            self.values[:, column] = np.interp(
                self.times_s, times_s, self.values[known[:, column], column]
            )
        kept = (self.times_s >= low_s) & (self.times_s <= high_s)
        self.times_s, self.values = self.times_s[kept], self.values[kept]
        if len(self.times_s) < 2:
            raise self._fault("has only one value near the study", "Give a longer profile.")
        if empty := np.count_nonzero(~known[kept]):
            self._notes.append(f"{empty} missing value(s) are filled in by straight lines.")
        spans_s = np.diff(self.times_s)
        if gaps := np.count_nonzero(spans_s > 1.5 * self.step_s):
            self._notes.append(
                f"{gaps} gap(s) are bridged by straight lines; the longest is "
                f"{format_duration(spans_s.max())} from "
                f"{describe_time(self.times_s[spans_s.argmax()])}."
            )

    def _finish_day(self) -> None:
        """A file that ends at 23:59 is a whole day: its last row stands for that minute."""
        last_s = float(self.times_s[-1])
        midnight = round(last_s + self.step_s, 6)
        if midnight % DAY_S == 0 and last_s + TOLERANCE_S < self._end_s < midnight:
            self.times_s = np.append(self.times_s, midnight)
            self.values = np.concatenate([self.values, self.values[-1:]])
            self._notes.append(f"Its last row, at {describe_time(last_s)}, is held until midnight.")

    def _stretch(
        self, times_s: Floats, max_gap_s: float, column: str | None
    ) -> tuple[float, float]:
        start_s, end_s = self._start_s + TOLERANCE_S, self._end_s - TOLERANCE_S
        if not len(times_s) or times_s[0] > start_s or times_s[-1] < end_s:
            have = "has no values"
            if len(times_s):
                have = f"runs from {describe_time(times_s[0])} to {describe_time(times_s[-1])}"
            raise self._fault(
                f"{have}, and does not cover the study's {describe_time(self._start_s)} to "
                f"{describe_time(self._end_s)}",
                "Change the study's `time`, or give a longer profile. "
                "Check its `date`, `step`, `start` and `utc_offset` too.",
                column,
            )
        breaks = np.flatnonzero(np.diff(times_s) > max(max_gap_s, 1.5 * self.step_s))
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
