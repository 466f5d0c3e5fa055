"""Times that a file gives as plain numbers, or leaves to the spacing of its rows."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_duration
from voltvar.errors import InputError
from voltvar.inputs.coded import Coded
from voltvar.inputs.quantities import SECONDS_IN
from voltvar.inputs.table import Table
from voltvar.profiles.calendar_days import DAY_S, date_at
from voltvar.profiles.headings import words
from voltvar.profiles.recording import TimeKind
from voltvar.profiles.source import ProfileFile

EPOCH_RANGE_S = (6e8, 5e9)  # 1989 to 2128
INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)
_SERIAL_RANGE = (20000, 80000)  # a spreadsheet's days, 1954 to 2119
_SERIAL_OF_1970 = 25569


@dataclass
class RowTimes:
    """The time of each row, in the file's order."""

    times_s: Floats
    kind: TimeKind
    offsets_s: Floats | None = None  # from UTC, where the file states them
    mark_ends: bool = False  # whether a heading says that they end their intervals
    lengths_s: Floats | None = None  # of the intervals, where a column gives their ends
    numbered: bool = False  # they are the starts of numbered intervals of the day


def _within(values: Floats, bounds: tuple[float, float]) -> bool:
    return bool(bounds[0] < values.min() and values.max() < bounds[1])


def _time_unit(heading: str, source: ProfileFile) -> str | None:
    return source.time_unit or next((word for word in words(heading) if word in SECONDS_IN), None)


def numbers_as_dates(values: Floats, heading: str, source: ProfileFile) -> Coded | None:
    """Return numbers such as 20240621, 202406211130 or a spreadsheet's 45464 as dates in text."""
    if _time_unit(heading, source) or not np.isfinite(values).all() or (values % 1).any():
        return None
    compact = r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?"
    if all(re.fullmatch(compact, f"{value:.0f}") for value in (values.min(), values.max())):
        return Coded.of(values)
    if _within(values, _SERIAL_RANGE) and {"date", "datum", "fecha"} & set(words(heading)):
        return Coded.of(values).map(lambda day: str(date_at((int(day) - _SERIAL_OF_1970) * DAY_S)))
    return None


def from_numbers(table: Table, index: int, values: Floats, source: ProfileFile) -> RowTimes:
    """Return the times of a column of epochs, spreadsheet dates, elapsed times or row numbers."""
    label, unit = table.label(index), _time_unit(table.names[index], source)
    for per_s in (1, 1e3, 1e6, 1e9):
        if _within(values / per_s, EPOCH_RANGE_S):
            return RowTimes(values / per_s, "dated", np.zeros(len(values)))
    spacing = float(np.median(np.abs(np.diff(values)))) if len(values) > 1 else 0.0
    if unit in (None, "d") and _within(values, _SERIAL_RANGE) and 0 < spacing < 0.05:
        table.notes.append(f"The numbers in {label} are read as a spreadsheet's dates.")
        return RowTimes(((values - _SERIAL_OF_1970) * DAY_S).round(), "dated")
    if unit:
        # Hours and days are written with too few decimals to land on the second.
        times_s = (values * SECONDS_IN[unit]).round(0 if SECONDS_IN[unit] > 60 else 6)
        return RowTimes(times_s, "elapsed")
    if source.step_s and spacing:
        table.notes.append(f"The numbers in {label} only count the rows.")
        return from_step(table, source, ((values - values.min()) / spacing).round())
    raise InputError(
        f"the numbers in {label} ({values[0]:g} to {values[-1]:g}) have no unit of time",
        file=table.path,
        remedy="Give `time_unit` (ms, s, min, h or d), or the rows' spacing, like `step: 15min`.",
    )


def time_of_day(table: Table, index: int, values: Floats, source: ProfileFile) -> RowTimes:
    """Return the times of a column of numbers that stands beside a column of dates."""
    if not _time_unit(table.names[index], source):
        label = table.label(index)
        # The day on which the clocks go back has an hour's more intervals.
        count = next((n for n in INTERVALS_IN_A_DAY if 0 <= values.max() - n <= n / 24), None)
        count = count if values.min() == 1 else values.max() + 1 if values.min() == 0 else None
        headed_time = {"time", "t", "zeit"} & set(words(label))  # 1 may then be 01:00
        if count and count in INTERVALS_IN_A_DAY and not (headed_time or (values % 1).any()):
            step_s = source.step_s or DAY_S / count
            each = format_duration(step_s)
            table.notes.append(f"The numbers in {label} count a day's intervals of {each}.")
            return RowTimes((values - values.min()) * step_s, "clock", numbered=True)
        if _within(values, (-1e-9, 1)) and (values % 1).any():
            table.notes.append(f"The numbers in {label} are read as fractions of a day.")
            return RowTimes((values * DAY_S).round(), "clock")
        if 300 < values.max() <= 2400 and (values % 100 < 60).all() and not (values % 1).any():
            if (values % 60 == 0).all() and (values % 100 != 0).any():  # or minutes, as in 120
                return from_numbers(table, index, values, source)
            table.notes.append(f"The numbers in {label} are read as HHMM.")
            return RowTimes(values // 100 * 3600 + values % 100 * 60, "clock")
    return from_numbers(table, index, values, source)


def from_step(table: Table, source: ProfileFile, steps: Floats | None = None) -> RowTimes:
    """Return evenly spaced times. ``steps`` numbers the rows, if the file does."""
    if source.step_s is None:
        whole_day = format_duration(round(DAY_S / len(table.lines), 3))
        raise InputError(
            "has no column of times",
            file=table.path,
            remedy=f"Give the spacing of its {len(table.lines):,} rows, like `step: 1min`. "
            f"At {whole_day} they would make one day.",
        )
    if steps is None:
        steps = np.arange(len(table.lines), dtype=np.float64)
        lines = table.lines
        if lines[-1] - lines[0] >= len(lines) and np.ptp(skips := np.diff(lines)):
            raise InputError(  # dropping a row would move all that follow
                "is not a value, and without times it could be a missing one or nothing",
                file=table.path,
                place=f"line {lines[int((skips > skips.min()).argmax())] + 1}",
                remedy="Remove the line, or write NaN on it if a value is missing.",
            )
    if source.start_s is None:
        table.notes.append(f"It has no times, so {table.place(0)} is at 00:00; `start` moves it.")
    return RowTimes((source.start_s or 0.0) + steps * source.step_s, "elapsed")
