"""A row for each day, with a column for each interval."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.table import Table
from voltvar.profiles.calendar_days import DAY_S, date_at
from voltvar.profiles.counted_times import INTERVALS_IN_A_DAY
from voltvar.profiles.headings import unit_in, without_unit, words
from voltvar.profiles.layouts.series_table import EMPTY, NUMBER
from voltvar.profiles.recording import Stamps

_CLOCK = re.compile(r"(?<![\d:])(\d\d?)[:h.]([0-5]\d)(?::[0-5]\d(?:\.0+)?)?\s*(?:([ap])\.?m\.?)?")
_BARE_HOUR = re.compile(r"(?<![\d:])(\d\d?)()\s*([ap])\.?m\.?")
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


@dataclass(frozen=True)
class DayColumns:
    """The columns of a day's intervals."""

    columns: list[int]
    clocks_s: Floats
    extra: list[int]  # for the hour that a day gains when the clocks go back
    stamps: Stamps | None
    fixed: bool  # the headings give whole intervals, not moments
    unit: str | None

    def void_clock_changes(self, values: Floats, extra: Floats, days_s: Floats) -> list[str]:
        """Empty the days of 23 or 25 hours, whose columns writers number in several ways."""
        hour = max(len(self.columns) // 24, 1)
        known = ~np.isnan(values)
        short = known[:, :-hour].all(axis=1) & ~known[:, -hour:].any(axis=1)
        uneven = np.flatnonzero(short | (np.nan_to_num(extra) != 0).any(axis=1))
        odd = [row for row in uneven.tolist() if date_at(days_s[row]).month in _CHANGE_MONTHS]
        values[odd] = np.nan
        return sorted({date_at(days_s[row]).isoformat() for row in odd})


def find_day_columns(table: Table, kinds: list[str]) -> DayColumns | None:
    """Return the columns headed like ``00:30``, ``00:00-00:30``, ``0030`` or ``HE 1``, if any."""
    clocks: dict[str, dict[int, list[float]]] = defaultdict(dict)
    numbers: dict[str, dict[int, str]] = defaultdict(dict)
    for index, name in enumerate(table.names):
        if kinds[index] not in (NUMBER, EMPTY):
            continue
        text = without_unit(name).lower()
        pattern = _CLOCK if _CLOCK.search(text) else _BARE_HOUR
        if found := pattern.findall(text):
            rest = f"{unit_in(name)} {pattern.sub('', text).strip()}"
            clocks[rest][index] = [_seconds(*parts) for parts in found]
        elif match := _NUMBERED.fullmatch(text):
            numbers[f"{unit_in(name)} {match[1]} {match[3]}"][index] = match[2]
    sets = [_by_clock(table, rest, found) for rest, found in clocks.items() if len(found) > 1]
    sets += filter(None, (_by_number(table, rest, found) for rest, found in numbers.items()))
    sets = [each for each in sets if NUMBER in (kinds[index] for index in each.columns)]
    flags = {"q", "flag", "quality", "status", "qc"}
    sets = [each for each in sets if not flags & set(words(table.names[each.columns[0]]))]
    if len(sets) > 1:
        first, second = (table.label(each.columns[0]) for each in sets[:2])
        raise InputError(
            f"has two sets of columns for a day's intervals, from '{first}' and from '{second}'",
            file=table.path,
            remedy="Keep one set, or give each its own rows and a column `channel`.",
        )
    return sets[0] if sets else None


def _seconds(hours: str, minutes: str, half: str) -> float:
    whole = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    return whole * 3600.0 + int(minutes or 0) * 60


def _by_clock(table: Table, rest: str, found: dict[int, list[float]]) -> DayColumns:
    if np.median(np.diff([clocks[0] for clocks in found.values()])) < 0:
        found = dict(reversed(found.items()))
    columns, clocks_s = list(found), np.array([clocks[0] for clocks in found.values()])
    ranges = all(len(clocks) == 2 for clocks in found.values())
    if not ranges:
        clocks_s[-1] = clocks_s[-1] or DAY_S  # a last column at 0:00 ends the day
    ends = (clocks_s[-1] == DAY_S and clocks_s[0] > 0) or {"he", "ending"} & set(words(rest))
    stamps: Stamps | None = "start" if ranges else "end" if ends else None
    return DayColumns(columns, clocks_s, [], stamps, ranges, unit_in(table.names[columns[0]]))


def _by_number(table: Table, rest: str, found: dict[int, str]) -> DayColumns | None:
    columns, numbers = list(found), [int(text) for text in found.values()]
    count = next((n for n in INTERVALS_IN_A_DAY if len(columns) in (n, n + n // 24)), None)
    if not count:
        return None
    if numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1:
        clocks_s = np.arange(count) * DAY_S / count
        unit = unit_in(table.names[columns[0]])
        return DayColumns(columns[:count], clocks_s, columns[count:], "start", True, unit)
    clocks = {index: [int(t) // 100 * 3600.0 + int(t) % 100 * 60] for index, t in found.items()}
    day = _by_clock(table, rest, clocks)
    return day if (np.diff(day.clocks_s) == DAY_S / count).all() else None
