"""A table whose columns have roles: wide, long, or with a row for each day."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.inputs.cells import read_numbers
from voltvar.inputs.coded import Coded, Codes
from voltvar.inputs.table import Table
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.channels import Channel, read_heading
from voltvar.profiles.layouts.column_roles import find_roles
from voltvar.profiles.layouts.day_rows import DayColumns, find_day_columns
from voltvar.profiles.layouts.long_rows import LongRows
from voltvar.profiles.layouts.preamble import marks_ends, stated_unit
from voltvar.profiles.layouts.quality import flagged_column, voided_rows
from voltvar.profiles.layouts.series_keys import SeriesKeys
from voltvar.profiles.layouts.series_table import (
    DECIMAL_REMEDY,
    EMPTY,
    NUMBER,
    column_kind,
    move_units_to_headings,
    spread,
)
from voltvar.profiles.layouts.times_across import times_into_rows
from voltvar.profiles.recording import Readings, Recording
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import zone_name
from voltvar.profiles.time_columns import TimeColumns
from voltvar.profiles.zones import read_place

_LOGGER_CODES = (-999, -999.9, -6999, -7999, -9900, -9999, -9999.9, -99999)  # for "no reading"


def read_tabular(
    table: Table, source: ProfileFile, elements: Collection[str], account: Account
) -> Recording:
    """Return a table's channels. ``elements`` are the feeder's names, as `element_key` gives."""
    return _Tabular(times_into_rows(table), source, elements, account).recording()


class _Tabular:
    def __init__(
        self, table: Table, source: ProfileFile, elements: Collection[str], account: Account
    ) -> None:
        self._table, self._source, self._account = table, source, account
        account.notes += table.notes
        table.notes, account.rows = account.notes, len(table.lines)
        lines = table.lines
        self._lines = (
            np.arange(lines.start, lines.stop, dtype=np.int32)
            if isinstance(lines, range)
            else np.asarray(lines, dtype=np.int32)
        )
        move_units_to_headings(table)
        kinds = self._kinds = [column_kind(table, index) for index in range(len(table.names))]
        roles = self._roles = find_roles(table, kinds, source, elements)
        self._clock = TimeColumns(table, source, kinds, roles.not_times())
        self._times, self._rows = self._clock.read()
        roles.remove(self._clock.used)
        # What passed for a row counter may number the meters.
        spare = sorted(i for i in self._clock.used - self._clock.chosen if kinds[i] == NUMBER)
        roles.texts += [i for i in spare if not re.search("(?i)interval|period", table.names[i])]
        self._day: DayColumns | None = None
        if self._times.kind == "dated" and not (self._times.times_s % DAY_S).any():
            self._day = find_day_columns(table, kinds)
        if self._day:
            roles.remove(self._day.columns + self._day.extra)
        keys = SeriesKeys(table, roles, kinds, self._times.times_s, self._rows)
        self._ids = keys.settle(bool(source.id_column), elements, by_day=bool(self._day))
        self._values = self._day.columns[:1] if self._day else roles.numbers
        if not self._values:
            raise InputError(
                "has no column of values beside its times",
                file=table.path,
                remedy="Add one, or name it with `column`.",
            )
        headings = [self._heading(index) for index in self._values]
        self._long = LongRows(table, roles, self._ids, headings, account)

    def recording(self) -> Recording:
        table, times, day = self._table, self._times, self._day
        self._describe()
        recording = Recording(self._long.channels, self._read, times.kind, row_word=table.row_word)
        zones = [
            f"Time zone: {' or '.join(Coded.of(table.columns[index]).texts[:3])}"
            for index in self._roles.texts
            if re.fullmatch(r"(?i)tz|time[ _]?zone|zeitzone", table.names[index])
        ]
        recording.place = read_place([*zones, *table.around])
        for index in self._clock.chosen:
            named = zone_name(str(table.columns[index][0]))
            recording.place.unknown_zone = named or recording.place.unknown_zone
        if day and day.stamps:
            recording.stamps, recording.stamps_fixed = day.stamps, day.fixed
        elif times.numbered or times.lengths_s is not None:
            recording.stamps, recording.stamps_fixed = "start", True
        elif times.mark_ends or marks_ends(table.around):
            recording.stamps = "end"
        return recording

    def _heading(self, index: int) -> Channel:
        table = self._table
        name = "value" if self._day else table.label(index)
        legend = next((line for line in table.around if line.startswith(f"{name}:")), "")
        channel = read_heading(name, self._day.unit if self._day else None, legend)
        if not channel.unit and not self._roles.units:
            channel = read_heading(name, stated_unit(table.around), legend)
        cells = table.columns[index]
        sample = [] if isinstance(cells, np.ndarray) else spread(cells)
        marked = {"%" in cell for cell in sample if re.search(r"[1-9]", cell)}
        if len(marked) > 1:
            raise InputError(
                "has values with a % sign and values without one",
                file=table.path,
                place=name,
                remedy="Write them all in one way.",
            )
        if marked == {True}:
            channel = replace(channel, unit="pu", in_percent=True)
        return replace(channel, column=index)

    def _describe(self) -> None:
        """Give each column but the channels its line in the account."""
        table, roles, account, day = self._table, self._roles, self._account, self._day
        uses = {i: "empty" if self._kinds[i] == EMPTY else "text, not used" for i in roles.texts}
        uses |= dict.fromkeys(self._clock.used, "time or row number, not used")
        uses |= dict.fromkeys(self._clock.chosen, "time")
        uses |= dict.fromkeys(roles.ids, "id, not needed to tell the rows apart")
        for columns, use in (
            (self._ids, "id"),
            (roles.channels, "channel"),
            (roles.units, "unit"),
            (roles.flags, "quality flag"),
            (roles.durations, "length of the interval"),
            (roles.numbers if day else [], "not used"),
            (self._values if self._long.is_split and not day else [], "value"),
        ):
            uses |= dict.fromkeys(columns, use)
        account.columns += [(table.label(index), uses[index]) for index in sorted(uses)]
        each = "each meter or channel and " if self._long.is_split else ""
        account.layout = f"a row for {each}each {'day' if day else 'time'}"
        if day:
            first, last = table.label(day.columns[0]), table.label(day.columns[-1])
            account.columns.append((f"{first} to {last}", "a day's values"))
            account.notes.append(f"Each row is read as a day of {len(day.columns)} values.")

    def _read(self, wanted: Sequence[int]) -> list[Readings]:
        long, day = self._long, self._day
        columns = list(dict.fromkeys(long.channels[i].column or 0 for i in wanted))
        values = self._numbers(day.columns if day else columns)
        if day and day.extra:
            days_s = self._times.times_s[self._rows]
            if days := day.void_clock_changes(values, self._numbers(day.extra), days_s):
                self._account.notes.append(
                    f"Days of 23 or 25 hours are left out: {name_some(days)}."
                )
        lengths_s = self._lengths_s()
        if not day and not long.is_split and not long.mixes_units:
            return [self._readings(list(wanted), slice(None), values, lengths_s)]
        blocks = []
        for index, rows, factors in long.rows_of(wanted):
            position = slice(None) if day else [columns.index(long.channels[index].column or 0)]
            block = self._readings([index], rows, values[rows][:, position] * factors, lengths_s)
            if day:
                block = Readings(
                    [index],
                    (block.times_s[:, None] + day.clocks_s).ravel(),
                    block.values.reshape(-1, 1),
                    np.repeat(block.lines, len(day.columns)),
                )
            blocks.append(block)
        return blocks

    def _readings(
        self, channels: list[int], rows: slice | Codes, values: Floats, lengths_s: Floats | None
    ) -> Readings:
        times, distinct = self._times, self._rows[rows]
        block = Readings(channels, times.times_s[distinct], values, self._lines[rows])
        if times.offsets_s is not None:
            block.offsets_s = times.offsets_s[distinct].astype(np.float32)
        if times.lengths_s is not None:
            block.lengths_s = times.lengths_s[distinct].astype(np.float32)
        elif lengths_s is not None:
            block.lengths_s = lengths_s[rows].astype(np.float32)
        return block

    def _numbers(self, columns: list[int]) -> Floats:
        table, notes = self._table, self._account.notes
        values = read_numbers(
            table, columns, self._source.decimal, DECIMAL_REMEDY, words_are_gaps=True
        )
        if table.words:
            said = name_some(f"'{word}' ({count:,})" for word, count in table.words.most_common())
            notes.append(f"Words in place of numbers are read as missing values: {said}.")
        if np.fmin.reduce(values, axis=None) <= -999:
            coded = np.isin(values, _LOGGER_CODES)
            if coded.any():
                notes.append(f"The value {values[coded][0]:g} is read as a missing one.")
                values[coded] = np.nan
        if np.fmax.reduce(values, axis=None) > 1e30:  # the largest 32-bit number
            notes.append("Values above 1e30 are read as missing ones.")
            values[values > 1e30] = np.nan
        flags, every = self._roles.flags, self._day.columns if self._day else self._values
        for flag in flags:
            subject = flagged_column(table, flag, flags, every)
            if subject is None:
                values[voided_rows(table, flag, self._account)] = np.nan
            elif subject in columns:
                values[voided_rows(table, flag, self._account), columns.index(subject)] = np.nan
        return values

    def _lengths_s(self) -> Floats | None:
        """Return a column of durations, in the unit that makes it fit the spacing of the times."""
        numeric = [i for i in self._roles.durations if self._kinds[i] == NUMBER]
        if not numeric or self._day or self._times.lengths_s is not None:
            return None
        lengths = read_numbers(self._table, numeric[:1], self._source.decimal, DECIMAL_REMEDY)[:, 0]
        steps_s = np.diff(np.unique(self._times.times_s))
        if not len(steps_s) or not (lengths > 0).all():
            return None
        fitting = (s for s in (1, 60, 3600) if np.isclose(lengths.min() * s, steps_s).mean() > 0.1)
        unit_s = next(fitting, None)
        return lengths * unit_s if unit_s else None
