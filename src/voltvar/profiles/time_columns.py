"""Which columns of a table tell the time, and the time of each row."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, suggest
from voltvar.inputs.cells import read_numbers
from voltvar.inputs.coded import Coded, Codes, combine
from voltvar.inputs.paths import fold
from voltvar.inputs.quantities import SECONDS_IN
from voltvar.inputs.table import Table
from voltvar.profiles.calendar_days import DAY_S, read_dates
from voltvar.profiles.counted_times import (
    EPOCH_RANGE_S,
    RowTimes,
    from_numbers,
    from_step,
    numbers_as_dates,
    time_of_day,
)
from voltvar.profiles.headings import unit_in, without_unit, words
from voltvar.profiles.layouts.series_table import DECIMAL_REMEDY, NUMBER, STAMP
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import Stamp, split_stamp
from voltvar.profiles.zones import zone_in

_PARTS = {
    name: part
    for part, names in {
        "year": "year yr yyyy jahr annee ano",
        "month": "month mo monat mois mes",
        "day": "day dy tag jour dia",
        "day of year": "doy",
        "hour": "hour hours hr hrs h he stunde heure hora",
        "minute": "minute minutes min",
        "second": "second seconds sec secs s",
    }.items()
    for name in names.split()
}
_PHRASES = {frozenset({"hour", "day"}): "hour", frozenset({"day", "year"}): "day of year"}
_TIME_WORDS = {"time", "t", "timestamp", "datetime", "date", "epoch", "unix", "unixtime", "utc"}
_TIME_WORDS |= {"zeit", "uhrzeit", "datum", "temps", "fecha", "tiempo", "elapsed", "ts"}
_END_WORDS = {"end", "ending", "ended", "to", "until", "he", "bis", "ende", "fin"}
_END_WORDS |= {"stop", "hasta", "tot", "fine", "fim", "einde", "endzeit"}
_QUALIFIERS = _END_WORDS | {"start", "beginning", "of", "the", "in", "local", "stamp", "interval"}
_QUALIFIERS |= {"delivery", "operating", "trade"}
# When a row was handled, not when it was measured.
_CLERICAL = {"revision", "revised", "updated", "update", "created", "modified", "received"}
_CLERICAL |= {"loaded", "inserted", "exported", "processed", "installed", "install", "billing"}
_COUNTERS = {"index", "idx", "row", "n", "no", "nr", "step", "sample", "interval", "period"}
_COUNTERS |= {"delivery"}
_COUNTERS |= {"settlement", "trading", "sp", "hh", "number", "num", "periodo", "periode"}


def find_column(table: Table, wanted: str, key: str) -> int:
    """Return the column with that heading, with or without its unit, or that number from 1."""
    name = fold(" ".join(wanted.split()))
    labels = [table.label(index) for index in range(len(table.names))]
    for spellings in (labels, [without_unit(label) for label in labels]):
        found = [index for index, label in enumerate(spellings) if fold(label) == name]
        if len(found) == 1:
            return found[0]
        if found:
            remedy = f"Give its number instead: {' or '.join(str(i + 1) for i in found)}."
            raise InputError(f"has {len(found)} columns '{wanted}'", file=table.path, remedy=remedy)
    if name.isdecimal() and 1 <= int(name) <= len(labels):
        return int(name) - 1
    remedy = f"{suggest(wanted, labels)} `{key}` takes a heading, or a number from 1."
    raise InputError(f"has no column '{wanted}'", file=table.path, remedy=remedy)


class TimeColumns:
    """Reads a table's times. ``used`` are the columns that tell time or count rows."""

    def __init__(
        self, table: Table, source: ProfileFile, kinds: list[str], others: Collection[int]
    ) -> None:
        """``others`` are known not to tell time: an id may look like a date or an epoch."""
        self._table, self._source = table, source
        self.kinds = kinds
        self._stamps = [i for i, kind in enumerate(self.kinds) if kind == STAMP and i not in others]
        #: The columns that `read` took the times from.
        self.chosen: set[int] = set()
        self._parts: dict[str, int] = {}
        self._counts: list[int] = []  # numbers under a heading such as `time`
        self.used = set(self._stamps)
        for index, name in enumerate(table.names):
            if self.kinds[index] == NUMBER and not unit_in(name) and index not in others:
                self._classify(index, set(words(name)))
        for index in list(self._counts):
            dates = numbers_as_dates(self._numbers(index, False), table.names[index], source)
            if dates:
                table.columns[index] = dates
                self._counts.remove(index)
                self._stamps.append(index)

    def _classify(self, index: int, heading: set[str]) -> None:
        core = heading - _QUALIFIERS or heading & {"he"}
        part = _PARTS.get(min(core)) if len(core) == 1 else _PHRASES.get(frozenset(core))
        hints_time = core & _TIME_WORDS or (heading and not core)  # `read time`, `interval end`
        plainly_time = core & _TIME_WORDS and core <= _TIME_WORDS | set(SECONDS_IN) | {"ns", "us"}
        if part:
            self._parts.setdefault(part, index)
        elif plainly_time or (hints_time and not self._stamps and self._holds_epochs(index)):
            self._counts.append(index)
        elif index == 0 and len(self.kinds) > 1 and self._only_counts(heading):
            self._counts += [] if self._stamps else [index]
        elif self._stamps and heading and heading <= _COUNTERS:
            self._counts.append(index)  # such as the half hour of the day
        else:
            return
        self.used.add(index)

    def _holds_epochs(self, index: int) -> bool:
        return bool((self._numbers(index, complete=False) > EPOCH_RANGE_S[0]).all())

    def _only_counts(self, heading: set[str]) -> bool:
        """A first column of epochs, or one that rises evenly, is no load, whatever its heading."""
        values = self._numbers(0, complete=False)
        if (values > EPOCH_RANGE_S[0]).all():  # long ids are as large, but each has many rows
            return not self._stamps or len(np.unique(values[:1000])) > min(len(values), 1000) / 2
        steps = np.diff(values)
        even = len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02)
        whole = (
            len(steps) > 20 and not self._stamps and values[0] in (0, 1) and not (values % 1).any()
        )
        return bool(even) and (heading <= _COUNTERS | {"unnamed", "0"} or whole)

    def read(self) -> tuple[RowTimes, Codes]:
        """Return the distinct times, and which of them each row has.

        They come from whichever columns tell them, else from ``step``.
        """
        table, source = self._table, self._source
        if source.time_column:
            self.used.add(find_column(table, source.time_column, "time_column"))
        rows: Codes = np.arange(len(table.lines), dtype=np.int32)
        clock_parts = self._parts.keys() & {"hour", "minute", "second"}
        told = self._stamps or self._counts or clock_parts or self._has_date_parts()
        if told or source.time_column:  # a long file repeats each time for every meter
            coded = {index: Coded.of(table.columns[index]) for index in sorted(self.used)}
            rows, firsts = combine(list(coded.values()), len(rows))
            columns = list(table.columns)
            for index, cells in coded.items():
                whole = table.columns[index]
                columns[index] = (
                    whole[firsts]
                    if isinstance(whole, np.ndarray)
                    else [cells.texts[code] for code in cells.codes[firsts].tolist()]
                )
            lines = [int(table.lines[row]) for row in firsts.tolist()]
            self._table = replace(table, columns=columns, lines=lines)
        return self._read(), rows

    def _read(self) -> RowTimes:
        source = self._source
        if source.time_column:
            index = find_column(self._table, source.time_column, "time_column")
            if index not in self._stamps:
                self._counts, self._parts = [index], {}
                self._stamps = [i for i in self._stamps if not self._has_clock(i)]
            self._stamps.sort(key=lambda other: other != index)
        if self._stamps:
            return self._from_stamps()
        if self._has_date_parts():
            return self._from_parts()
        if self._counts:
            index = max(self._counts, key=self._is_headed_time)  # a row counter may come first
            times = from_numbers(self._table, index, self._numbers(index), source)
            times.mark_ends = self._marks_end(index)
            return times
        if self._parts.keys() & {"hour", "minute", "second"}:
            clock = self._clock_from_parts()
            if "day" in self._parts:
                days = self._numbers(self._parts["day"])
                clock.times_s += (days - days.min()) * DAY_S
                clock.kind = "elapsed"
            return clock
        return from_step(self._table, source)

    def _has_date_parts(self) -> bool:
        return {"month", "day"} <= set(self._parts) or "day of year" in self._parts

    def _has_clock(self, index: int) -> bool:
        return any(stamp.clock_s for stamp in self._split(index))

    def _is_headed_time(self, index: int) -> bool:
        return bool(set(words(self._table.names[index])) & _TIME_WORDS)

    def _marks_end(self, index: int) -> bool:
        return bool(set(words(self._table.names[index])) & _END_WORDS)

    def _fault(self, row: int, index: int, cause: str) -> InputError:
        table = self._table
        return InputError(
            f"'{str(table.columns[index][row]).strip()[:40]}' {cause}",
            file=table.path,
            place=table.place(row, index),
            remedy="Write it like the other rows, or remove the row.",
        )

    def _numbers(self, index: int, complete: bool = True) -> Floats:
        try:
            values = read_numbers(self._table, [index], self._source.decimal, DECIMAL_REMEDY)[:, 0]
        except InputError:
            if complete:
                raise
            # It may be ids with a letter among them. Any fault is told if the column is used.
            return np.full(len(self._table.lines), np.nan)
        self.chosen |= {index} if complete else set()
        if complete and np.isnan(values).any():
            raise self._fault(int(np.isnan(values).argmax()), index, "is not a time")
        return values

    def _split(self, index: int) -> list[Stamp]:
        cells = [str(cell) for cell in self._table.columns[index]]
        parts = {}
        for cell in dict.fromkeys(cells):
            stamp = split_stamp(cell)
            if stamp is None:
                raise self._fault(cells.index(cell), index, "is not a date or a time")
            parts[cell] = stamp
        return [parts[cell] for cell in cells]

    def _from_stamps(self) -> RowTimes:
        table = self._table
        if not self._source.time_column:  # a start before an end, and local time before UTC
            self._stamps.sort(key=self._rank)
        dated: int | None = None
        timed: int | None = None
        stamps: dict[int, list[Stamp]] = {}
        for index in self._stamps:
            if dated is not None and timed is not None:
                break
            if stamps and self._is_clerical(index):
                continue
            stamps[index] = self._split(index)
            clocks = {stamp.clock_s for stamp in stamps[index]} - {None}
            # A spreadsheet gives a column of plain dates the time 00:00.
            if timed is None and clocks and (clocks != {0} or len(table.lines) == 1):
                timed = index
            if (dated is None or timed == index) and any(s.date for s in stamps[index]):
                dated = index
        self.chosen |= {index for index in (dated, timed) if index is not None}
        if len(self._stamps) > len({dated, timed} - {None}):
            chosen = " and ".join(
                dict.fromkeys(table.label(i) for i in (dated, timed) if i is not None)
            )
            table.notes.append(f"Times are taken from {chosen}; `time_column` picks another.")
        times = self._clock_from_parts() if timed is None else self._clock(timed, stamps[timed])
        if timed is not None and not times.mark_ends:
            times.lengths_s = self._lengths_s(timed, times.times_s)
        if times.kind == "dated":  # epochs beside their own dates
            return times
        if dated is not None:
            texts = [stamp.date for stamp in stamps[dated]]
            if "" in texts:
                raise self._fault(texts.index(""), dated, "has no date")
            times.times_s += read_dates(table, dated, texts, self._source)
            times.kind = "dated"
        elif self._has_date_parts():
            times.times_s += self._dates_from_parts()
            times.kind = "dated"
        return times

    def _lengths_s(self, start: int, starts_s: Floats) -> Floats | None:
        """Return the intervals' lengths, if a column gives the time at which each ends."""
        for index in self._stamps:
            if index == start or not self._marks_end(index) or self._is_clerical(index):
                continue
            ends = [split_stamp(str(cell)) for cell in self._table.columns[index]]
            ends_s = np.array([end.clock_s if end else None for end in ends], dtype=np.float64)
            lengths_s: Floats = (ends_s - starts_s) % DAY_S
            lengths_s[lengths_s % 60 == 59] += 1  # 00:00:00 to 00:14:59
            lengths_s[lengths_s % 300 == 240] += 60  # 00:00 to 00:14
            spacing_s = np.diff(np.unique(starts_s))
            # Else it is the end of something else, or the same moment in another zone.
            if len(spacing_s) and np.nanmin(lengths_s, initial=DAY_S) <= np.median(spacing_s) * 2:
                usual_s = np.median(lengths_s[lengths_s > 0]) if (lengths_s > 0).any() else 0
                if not usual_s:
                    continue
                # A change of the clocks adds an hour to one interval, or takes one away.
                shifted = np.isin((lengths_s - usual_s) % DAY_S, (3600, DAY_S - 3600))
                lengths_s[shifted | ~(lengths_s > 0)] = usual_s
                self.chosen.add(index)
                return lengths_s
        return None

    def _rank(self, index: int) -> tuple[bool, ...]:
        heading = words(self._table.names[index])
        moved = self._source.utc_offset_s is not None or self._source.time_zone
        local = "local" in heading and not moved
        return self._is_clerical(index), self._marks_end(index), "utc" in heading, not local

    def _is_clerical(self, index: int) -> bool:
        return bool(set(words(self._table.names[index])) & _CLERICAL)

    def _clock(self, index: int, stamps: list[Stamp]) -> RowTimes:
        clocks_s = np.array([stamp.clock_s or 0.0 for stamp in stamps])  # Excel drops 00:00
        offsets_s = np.array([stamp.offset_s for stamp in stamps], dtype=np.float64)
        unstated = np.isnan(offsets_s)
        if unstated.any() and not unstated.all():
            raise self._fault(int(unstated.argmax()), index, "has no offset from UTC")
        zone = zone_in(self._table.names[index].replace("gmt", "GMT"))
        if unstated.all() and zone and (offset := zone.utcoffset(None)) is not None:
            offsets_s[:], unstated[:] = offset.total_seconds(), False
        return RowTimes(
            clocks_s, "clock", None if unstated.all() else offsets_s, self._marks_end(index)
        )

    def _dates_from_parts(self) -> Floats:
        if not {"month", "day"} <= set(self._parts):
            days = self._numbers(self._parts["day of year"]).clip(1, 366)
            year = self._parts.get("year")
            years = np.ones(len(days)) if year is None else self._numbers(year).clip(1, 9998)
            starts = (years - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[D]")
            midnights_s: Floats = (starts.astype(np.float64) + days - 1) * DAY_S
            return midnights_s
        columns = [
            self._numbers(self._parts[p]) for p in ("year", "month", "day") if p in self._parts
        ]
        texts = ["-".join(f"{part:02.0f}" for part in row) for row in zip(*columns, strict=True)]
        source = self._source.model_copy(update={"date_order": "ymd"})
        return read_dates(self._table, self._parts["day"], texts, source)

    def _from_parts(self) -> RowTimes:
        clock = self._clock_from_parts()
        return replace(clock, times_s=clock.times_s + self._dates_from_parts(), kind="dated")

    def _clock_from_parts(self) -> RowTimes:
        times = RowTimes(np.zeros(len(self._table.lines)), "clock")
        if self._counts and not self._parts.keys() & {"hour", "minute", "second"}:
            index = max(self._counts, key=self._is_headed_time)
            times = time_of_day(self._table, index, self._numbers(index), self._source)
            times.mark_ends = self._marks_end(index) and not times.numbered
        for part in ("hour", "minute", "second"):
            if part in self._parts:
                times.times_s += self._numbers(self._parts[part]) * SECONDS_IN[part]
                times.mark_ends |= self._marks_end(self._parts[part])
        if self._parts.keys() & {"hour", "minute"} == {"hour"}:
            self._add_parts_of_hours(times)
        return times

    def _add_parts_of_hours(self, times: RowTimes) -> None:
        """Markets number the hours of a day from 1, and the intervals of each hour too."""
        for index in self._counts:
            numbers = self._numbers(index, complete=False)
            counted = {"interval", "period"} & set(words(self._table.names[index]))
            if counted and numbers.min() == 1 and numbers.max() in (2, 4, 6, 12):
                from_one = times.times_s.max() >= DAY_S or times.mark_ends
                times.times_s += (numbers - 1) * 3600 / numbers.max() - 3600 * from_one
                times.numbered, times.mark_ends = True, False
                self.chosen.add(index)
                return
