"""Meter exports that are not laid out as one row for each time and one column for each meter."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from voltvar.clock import format_time
from voltvar.errors import InputError, name_some
from voltvar.inputs.limits import MAX_TABLE_CELLS
from voltvar.inputs.paths import fold
from voltvar.inputs.table import Table, clean
from voltvar.profiles.headings import unit_in, without_unit, words
from voltvar.profiles.series_table import NUMBER, STAMP, TEXT, column_kind
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import split_stamp
from voltvar.profiles.value_columns import stated_unit

_INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)
_NAMING_WORDS = {"id", "meter", "customer", "name", "load", "element", "site", "channel", "nmi"}


def reshape(table: Table, source: ProfileFile) -> tuple[Table, ProfileFile]:
    """Return the table with one row for each time, and the keys that still apply to it."""
    kinds = [column_kind(table, index) for index in range(len(table.names))]
    stamps = [index for index, kind in enumerate(kinds) if kind == STAMP]
    if not stamps:
        return table, source
    firsts = [split_stamp(str(table.columns[index][0])) for index in stamps]
    if all(stamp and stamp.date and not stamp.clock_s for stamp in firsts):
        clocks_s = _clocks_in_headings(table)
        if clocks_s:
            return _from_day_rows(table, stamps[0], clocks_s), source
    return _from_meter_rows(table, source, kinds, stamps)


def _cells(table: Table, index: int) -> list[str]:
    column = table.columns[index]
    return [f"{v:.17g}" for v in column] if isinstance(column, np.ndarray) else list(column)


def _clocks_in_headings(table: Table) -> dict[int, float]:
    """Return the time of day of each column headed like ``00:30`` or ``HE 1``."""
    headings = [without_unit(name) for name in table.names]
    stamps = {index: split_stamp(name) for index, name in enumerate(headings)}
    clocks_s = {i: s.clock_s for i, s in stamps.items() if s and s.clock_s is not None}
    if len(clocks_s) > 1:
        last = max(clocks_s)
        return clocks_s | {last: clocks_s[last] or 86400.0}  # a last column at 0:00 ends the day
    numbered = re.compile(r"(he|hr?|hour|hour ending|interval|period)?[ _]?(\d{1,3})", re.I)
    found = {i: match for i, name in enumerate(headings) if (match := numbered.fullmatch(name))}
    numbers = [int(match[2]) for match in found.values()]
    count = len(numbers)
    if count not in _INTERVALS_IN_A_DAY or numbers != list(range(numbers[0], numbers[0] + count)):
        return {}
    # Columns 1 to 24 may as well be homes, but then a date has more than one row.
    if not all(match[1] for match in found.values()) and _has_clock(table):
        return {}
    return {index: position * 86400 / count for position, index in enumerate(found)}


def _has_clock(table: Table) -> bool:
    index = next(i for i in range(len(table.names)) if column_kind(table, i) == STAMP)
    cells = _cells(table, index)[:50]
    stamps = filter(None, map(split_stamp, cells))
    return len(set(cells)) < len(cells) or any(stamp.clock_s for stamp in stamps)


def _from_day_rows(table: Table, date: int, clocks_s: dict[int, float]) -> Table:
    times = [format_time(clock_s) for clock_s in clocks_s.values()]
    units = [stated_unit(table, index) for index in clocks_s]
    unit = next(filter(None, units), None)
    rows = zip(*(_cells(table, index) for index in clocks_s), strict=True)
    table.notes.append(f"Each row is read as a day of {len(times)} values.")
    return replace(
        table,
        names=[table.names[date], "time", f"value ({unit})" if unit else "value"],
        columns=[
            [cell for cell in _cells(table, date) for _ in times],
            times * len(table.lines),
            [cell for row in rows for cell in row],
        ],
        lines=[line for line in table.lines for _ in times],
    )


def _from_meter_rows(
    table: Table, source: ProfileFile, kinds: list[str], stamps: list[int]
) -> tuple[Table, ProfileFile]:
    """Where each time has a row for each of several meters, give each meter a column."""
    namers = [
        index
        for index, name in enumerate(table.names)
        if kinds[index] == TEXT
        or (
            kinds[index] == NUMBER
            and _NAMING_WORDS - {"load"} & set(words(name))
            and not unit_in(name)
        )
    ]
    if not namers:
        return table, source
    times = list(zip(*(table.columns[index] for index in stamps), strict=True))
    first_rows: dict[tuple[object, ...], int] = {}
    for row, time in enumerate(times):
        first_rows.setdefault(time, row)
    if len(first_rows) > 0.75 * len(times):
        return table, source
    namers.sort(key=lambda index: not _NAMING_WORDS & set(words(table.names[index])))
    unique = (
        i for i in namers if len(set(zip(times, table.columns[i], strict=True))) == len(times)
    )
    namer = next(unique, None)
    values = [i for i, kind in enumerate(kinds) if kind == NUMBER and i not in namers]
    picked = [
        i
        for i in values
        if fold(source.column or "?") in (fold(table.names[i]), fold(without_unit(table.names[i])))
    ]
    if namer is None or not values:
        return table, source
    if len(picked or values) > 1:
        raise InputError(
            f"has a row for each {table.label(namer)} at each time, with several numbers",
            file=table.path,
            remedy=f"Pick one with `column`: {name_some(map(table.label, values), 12)}.",
        )
    (value,) = picked or values
    meters = [clean(cell) for cell in _cells(table, namer)]
    if len(set(meters)) * len(first_rows) > MAX_TABLE_CELLS:
        return table, source
    positions = {time: position for position, time in enumerate(first_rows)}
    columns = {meter: [""] * len(positions) for meter in dict.fromkeys(meters)}
    for meter, time, cell in zip(meters, times, _cells(table, value), strict=True):
        columns[meter][positions[time]] = cell
    unit = stated_unit(table, value)
    table.notes.append(f"Each {table.label(namer)} is read as a column: {name_some(columns)}.")
    wide = replace(
        table,
        names=[table.names[i] for i in stamps] + [f"{m} ({unit})" if unit else m for m in columns],
        columns=[*map(list, zip(*first_rows, strict=True)), *columns.values()],
        lines=[table.lines[row] for row in first_rows.values()],
    )
    return wide, source.model_copy(update={"column": None}) if picked else source
