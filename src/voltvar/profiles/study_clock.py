"""Putting readings on the study's clock: their order, zone and day, and times that repeat."""

from __future__ import annotations

import datetime

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S, choose_day, date_at, midnight_s
from voltvar.profiles.profile import describe_time
from voltvar.profiles.recording import Readings, Recording
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import NO_LEAP_YEAR, NO_YEAR, describe_date
from voltvar.profiles.zones import fixed_zone, named_zone, offsets_s

#: The times of the study's first and last steps. None stands for the whole file.
Window = tuple[float, float] | None

_HOUR_S = 3600.0
_ZONE_REMEDY = "Give the study's `time_zone`, like America/Denver, or `utc_offset`, like -07:00."


class StudyClock:
    """Counts times from midnight of the study's first day."""

    def __init__(
        self, recording: Recording, source: ProfileFile, window: Window, account: Account
    ) -> None:
        self._kind, self._place, self._row_word = (
            recording.kind,
            recording.place,
            recording.row_word,
        )
        self._source, self._window, self._account = source, window, account
        self._notes = account.notes

    def apply(self, blocks: list[Readings]) -> None:
        """Change the blocks in place, to rows in order with one for each time."""
        for position, block in enumerate(blocks):
            steps_s = np.diff(block.times_s)
            if np.count_nonzero(steps_s < 0) > np.count_nonzero(steps_s > 0):
                block = blocks[position] = block.take(slice(None, None, -1))
                self._notes.append("The newest row comes first, so the rows are reversed.")
            if self._kind == "clock":
                self._count_days(block)
            self._to_local_time(block)
        self._to_study_day(blocks)
        repeats = clashes = 0
        for position, block in enumerate(blocks):
            if (np.diff(block.times_s) < 0).any():
                block = block.take(np.argsort(block.times_s, kind="stable"))
                self._notes.append("The rows are not in the order of time, so they are sorted.")
            blocks[position] = self._without_repeats(block)
            repeats += len(block.times_s) - len(blocks[position].times_s)
            clashes += len(blocks[position].repeated_s)
        if repeats:
            cause = ", as when the clocks go back" if clashes else " and its values"
            self._notes.append(f"{repeats} row(s) repeat a time{cause}; the first is used.")

    def _fault(self, cause: str, remedy: str, place: str | None = None) -> InputError:
        return InputError(cause, file=self._source.file, place=place, remedy=remedy)

    def _count_days(self, block: Readings) -> None:
        """Clock times that fall back over midnight go on into the next day."""
        steps_s = np.diff(block.times_s)
        wraps = steps_s < -DAY_S / 2
        if not wraps.any() or not (wraps | (steps_s >= -_HOUR_S)).all():
            return
        counted_s = block.times_s + DAY_S * np.concatenate([[0], np.cumsum(wraps)])
        # Over more than a day some clock time would come again. Else the rows are out of order.
        if np.ptp(counted_s) < DAY_S or len(np.unique(block.times_s)) < len(counted_s):
            block.times_s = counted_s
            self._notes.append("Its clock passes midnight; the study's day is the first one.")

    def _to_local_time(self, block: Readings) -> None:
        source, place = self._source, self._place
        stated = block.offsets_s is not None
        local = named_zone(source.time_zone) if source.time_zone else place.local_zone
        if not stated and place.zone:
            block.offsets_s = offsets_s(place.zone, block.times_s, from_utc=False)
            if source.utc_offset_s is None and (not local or local == place.zone):
                if not local and not block.offsets_s.any():
                    self._left_in_utc(self._account.warnings)
                block.offsets_s = None
                return
        unsure = source.time_zone or (source.utc_offset_s is not None and place.unknown_zone)
        if block.offsets_s is None and unsure:
            named = f"'{place.unknown_zone}'" if place.unknown_zone else "not stated"
            raise self._fault(
                f"the zone of its times is {named}, so they cannot be moved to another",
                "Remove `time_zone` and `utc_offset` if they are local times. "
                "`utc_offset` alone takes times without a zone as UTC.",
            )
        if source.utc_offset_s is not None:
            own_s = 0 if block.offsets_s is None else block.offsets_s
            block.times_s, block.offsets_s = block.times_s + source.utc_offset_s - own_s, None
            self._account.facts["Zone"] = f"moved to {fixed_zone(source.utc_offset_s / _HOUR_S)}"
        elif local and block.offsets_s is not None:
            utc_s = block.times_s - block.offsets_s
            block.offsets_s = offsets_s(local, utc_s, from_utc=True).astype(np.float32)
            block.times_s = utc_s + block.offsets_s
            self._account.facts["Zone"] = f"moved to {local}"
            self._notes += (
                [] if source.time_zone else [f"Its times are moved to {local}, the site's."]
            )
        elif block.offsets_s is not None and not block.offsets_s.any():
            self._left_in_utc(self._notes)

    def _left_in_utc(self, remarks: list[str]) -> None:
        longitude_deg = self._place.longitude_deg or 0.0
        if 22.5 < abs(longitude_deg) <= 180:
            raise self._fault(
                f"its times are UTC, about {abs(longitude_deg) / 15:.0f} hours from local time at "
                f"its longitude, {longitude_deg:g}°",
                _ZONE_REMEDY,
            )
        self._account.facts["Zone"] = "UTC"
        remarks.append("Its times are UTC; for local time give `time_zone` or `utc_offset`.")

    def _to_study_day(self, blocks: list[Readings]) -> None:
        source, kind, shift_s = self._source, self._kind, 0.0
        first_s = min(block.times_s.min() for block in blocks)
        last_s = max(block.times_s.max() for block in blocks)
        if source.date and kind != "dated":
            days = (last_s - first_s) / DAY_S
            if days < 364:
                raise self._fault("has no dates for `date` to pick from", "Remove `date`.")
            year = NO_YEAR if 365.5 < days <= 366 else NO_LEAP_YEAR
            shift_s, kind = midnight_s(datetime.date(year, 1, 1)), "dated"
            self._notes.append("It has no dates, so it is taken to start on 1 January.")
        span = [describe_time(first_s), describe_time(last_s)]
        if kind == "dated":
            if not midnight_s(datetime.date.min) <= first_s <= last_s < 2e11:
                raise self._fault("its times are outside the calendar", "Check its dates.")
            day_s = self._study_day(
                [block.times_s + shift_s if shift_s else block.times_s for block in blocks]
            )
            span = [_describe(time_s + shift_s) for time_s in (first_s, last_s)]
            self._account.facts["First day"] = describe_date(date_at(day_s))
            for block in blocks:
                block.times_s = block.times_s + shift_s - day_s
        self._account.facts["Times"] = " to ".join(span)
        self._keep_one_offset(blocks)
        first_s = min(block.times_s.min() for block in blocks)
        if source.start_s is not None and first_s != source.start_s:
            for block in blocks:
                block.times_s = block.times_s - first_s + source.start_s
            self._notes.append(f"`start` moves its first row to {describe_time(source.start_s)}.")

    def _study_day(self, times: list[Floats]) -> float:
        longest_s = np.unique(max(times, key=len))
        slack_s = float(np.median(np.diff(longest_s))) if len(longest_s) > 1 else 0.0
        ends_s = [end for times_s in times for end in (times_s.min(), times_s.max())]
        every_s = np.union1d(longest_s, ends_s)
        if not self._window and not self._source.date:
            return float(every_s[0] // DAY_S * DAY_S)
        return choose_day(every_s, slack_s, self._source, self._window or (0, 0), self._notes)

    def _keep_one_offset(self, blocks: list[Readings]) -> None:
        """The study keeps the offset from UTC that is in force at its start."""
        stated = [(block, block.offsets_s) for block in blocks if block.offsets_s is not None]
        if len({end for _, own_s in stated for end in (own_s.min(), own_s.max())}) > 1:
            longest, own_s = max(stated, key=lambda pair: len(pair[1]))
            start_s = self._window[0] if self._window else 0.0
            at_start_s = own_s[np.abs(longest.times_s - start_s).argmin()]
            for block, own_s in stated:
                block.times_s = block.times_s - own_s + at_start_s
            self._notes.append("Its clocks change; the study keeps the time in force at its start.")
        for block in blocks:
            block.offsets_s = None

    def _without_repeats(self, block: Readings) -> Readings:
        times_s, values = block.times_s, block.values
        repeats = np.flatnonzero(np.diff(times_s) == 0) + 1
        if not len(repeats):
            return block
        same = np.isclose(values[repeats], values[repeats - 1], equal_nan=True)
        clashes = repeats[~same.all(axis=1)]
        # Those far from the study change nothing in it. The first design looks back.
        start_s, end_s = self._window or (-np.inf, np.inf)
        near = clashes[(times_s[clashes] >= start_s - DAY_S) & (times_s[clashes] <= end_s + DAY_S)]
        for hour in np.split(near, np.flatnonzero(np.diff(times_s[near]) > 30 * DAY_S) + 1):
            if len(hour) and not _is_clock_change(times_s, times_s[hour]):
                first, second = (f"{self._row_word} {block.lines[hour[0] - i]}" for i in (1, 0))
                raise self._fault(
                    f"{describe_time(times_s[hour[0]])} is also on {first}, with another value",
                    "Keep one row for each time, or name the column of meters with `id_column`. "
                    "A 12-hour clock needs AM and PM.",
                    second,
                )
        kept = block.take(np.delete(np.arange(len(times_s)), repeats))
        kept.repeated_s = times_s[clashes]
        return kept


def _is_clock_change(times_s: Floats, clashes_s: Floats) -> bool:
    """Whether every row of one hour in the small hours comes twice, and no other does."""
    hour_s = times_s[(times_s > clashes_s[0] - 1) & (times_s < clashes_s[0] + _HOUR_S)]
    return bool(
        np.ptp(clashes_s) < _HOUR_S
        and _HOUR_S <= clashes_s[0] % DAY_S <= 4 * _HOUR_S
        and len(np.unique(times_s)) > 2
        and len(hour_s) >= 1.5 * len(np.unique(hour_s))
    )


def _describe(time_s: float) -> str:
    return f"{describe_date(date_at(time_s))} {describe_time(time_s % DAY_S)}"
