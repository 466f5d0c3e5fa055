"""A table with dates or times as its headings: a column for each day, or a row for each meter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.inputs.coded import Coded
from voltvar.inputs.table import Table
from voltvar.profiles.headings import words
from voltvar.profiles.layouts.series_table import STAMP, column_kind
from voltvar.profiles.stamps import Stamp, split_stamp

_DATE_WORDS = {"date", "day", "doy", "datum", "fecha", "data", "jour"}


def times_into_rows(table: Table) -> Table:
    """Return such a table with a row for each of its values, and any other table as it is."""
    # Two numbers, as in 10-11, are more often an id than a date.
    stamps = {
        i: split_stamp(name) for i, name in enumerate(table.names) if len(name) > 6 or ":" in name
    }
    across = [index for index, stamp in stamps.items() if stamp]
    others = [index for index in range(len(table.names)) if not stamps.get(index)]
    if len(across) <= max(len(others) // 2, 1):
        return table
    timed = [index for index in others if column_kind(table, index) == STAMP]
    cells = [split_stamp(str(table.columns[index][-1])) for index in timed]
    dates_across = all(stamp.date for stamp in stamps.values() if stamp)
    dated = any(_DATE_WORDS & set(words(table.names[index])) for index in others)
    has_dates = any(cell and cell.date for cell in cells)
    if has_dates or ((dated or timed) and not dates_across):
        return table  # a row for each day, or columns that are only named like dates
    count, rows = len(across), len(table.lines)
    kept = [Coded.of(table.columns[index]) for index in others]
    headings = [table.names[index] for index in across]
    if stamps[across[-1]] == Stamp("", 0, None):  # a last column at 0:00 ends the day
        headings[-1] = "24:00"
    when = Coded.of(headings)
    table.notes.append(f"Its headings from {when[0]} to {when[count - 1]} are read as times.")
    return replace(
        table,
        names=[*(table.names[index] for index in others), "headings", "value"],
        columns=[
            *(Coded(np.tile(column.codes, count), column.texts) for column in kept),
            Coded(np.repeat(when.codes, rows), when.texts),
            [cell for index in across for cell in Coded.of(table.columns[index])],
        ],
        lines=list(table.lines) * count,
    )
