"""The channels of a table that stacks its series, told apart by ids, channels and units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.inputs.cells import is_missing
from voltvar.inputs.coded import Coded, Codes, combine
from voltvar.inputs.limits import MAX_SERIES
from voltvar.inputs.table import Table, clean
from voltvar.profiles.account import Account
from voltvar.profiles.channels import Channel, Quantity, read_heading, stream_flow
from voltvar.profiles.headings import prefix_power, unit_in
from voltvar.profiles.layouts.column_roles import Roles, names_meters


class LongRows:
    """A channel for each series of rows and each column of values. A wide table is one series."""

    def __init__(
        self, table: Table, roles: Roles, ids: list[int], headings: list[Channel], account: Account
    ) -> None:
        self._table = table
        meters = [self._ids(index) for index in ids]
        kinds = [_kinds(table, index) for index in roles.channels]
        self._units = {index: _units(table, index) for index in roles.units}
        # Rows in Wh and in kWh make one series, and rows in volts another.
        measures = [cells.map(_measure) for cells in self._units.values()]
        self._series, firsts = combine([*meters, *kinds, *measures], len(table.lines))
        if len(firsts) > MAX_SERIES:
            raise InputError(
                f"has {len(firsts):,} series, above the limit of {MAX_SERIES:,}",
                file=table.path,
                remedy="Check `id_column`, or keep the meters that the feeder has.",
            )
        self.is_split = len(firsts) > 1
        self.mixes_units = any(len(cells.texts) > 1 for cells in self._units.values())
        self.channels: list[Channel] = []
        for row in firsts.tolist():
            meter = " ".join(cells[row] for cells in meters)
            texts = [(cells[row], len(cells.texts) > 1) for cells in kinds]
            for heading in headings:
                channel = self._channel(heading, row, texts, len(headings) > 1)
                self.channels.append(replace(channel, meter=meter))
        self._per_series = len(headings)
        if ids:
            names = Counter(channel.meter for channel in self.channels)
            label = " and ".join(map(table.label, ids))
            account.notes.append(f"Each {label} is read as a column: {name_some(names)}.")
            if max(names.values()) == 1:
                are_meters = all(names_meters(table.names[index]) for index in ids)
                self.channels = [_as_column(channel, are_meters) for channel in self.channels]

    def _ids(self, index: int) -> Coded:
        table = self._table
        cells = Coded.of(table.columns[index]).map(clean)
        # A spreadsheet rounds long ids to six digits, and so merges meters.
        spoilt = next((text for text in cells.texts if not text or "E+" in text), None)
        if spoilt is not None:
            raise InputError(
                f"'{spoilt}' is an id that a spreadsheet has rounded" if spoilt else "has no id",
                file=table.path,
                place=table.place(cells.first_row(spoilt), index),
                remedy="Give every row its meter's id in full, or pick another `id_column`.",
            )
        return cells

    def _unit_cells(self, heading: Channel) -> Coded | None:
        """Return the nearest column of units, if it speaks of this column of values."""
        column = heading.column or 0
        index = min(self._units, key=lambda i: abs(i - column - 0.1), default=None)
        if index is None or heading.quantity is not Quantity.ACTIVE or heading.in_percent:
            return None
        cells = self._units[index]
        return cells if len(cells.texts) > 1 or not heading.unit else None

    def _channel(
        self, heading: Channel, row: int, texts: list[tuple[str, bool]], several: bool
    ) -> Channel:
        """``texts`` are the row's channel cells, each with whether its column varies."""
        channel, parts = heading, [text for text, varies in texts if varies]
        for text, varies in texts:
            if varies or not heading.unit:
                channel = _qualify(channel, text)
        cells = self._unit_cells(heading)
        written = cells[row] if cells else ""
        if written:
            stated = read_heading("", unit_in(written) or written.lower())
            quantity = max(stated.quantity, channel.quantity, key=list(Quantity).index)
            channel = replace(channel, unit=stated.unit, quantity=quantity)
        aliases = (*parts, " ".join(parts), written) if self.is_split else ()
        if cells and len({_measure(text) for text in cells.texts}) > 1:
            parts.append(f"({written})" if parts or several else written)
        label = " ".join([heading.label, *parts] if several or not parts else parts)
        return replace(channel, label=label, aliases=(heading.label, *aliases))

    def rows_of(self, wanted: Sequence[int]) -> Iterator[tuple[int, Codes, Floats | float]]:
        """Yield each channel, its rows, and the factors that bring them to the channel's unit."""
        order = np.argsort(self._series, kind="stable").astype(np.int32)
        ends = np.concatenate([[0], np.cumsum(np.bincount(self._series))])
        for index in wanted:
            series, channel = index // self._per_series, self.channels[index]
            rows = order[ends[series] : ends[series + 1]]
            cells = self._unit_cells(replace(channel, quantity=Quantity.ACTIVE))
            factors: Floats | float = 1.0
            if cells and channel.unit and _measure(cells[int(rows[0])]) == _measure(channel.unit):
                powers = np.array([prefix_power(unit_in(text) or "") for text in cells.texts])
                factors = (10.0 ** (powers - powers[cells.codes[rows[0]]]))[cells.codes[rows], None]
            yield index, rows, factors


def _kinds(table: Table, index: int) -> Coded:
    """Return a column of channels. A phase's letter alone would pass for a customer's name."""
    prefix = "phase " if table.names[index].lower() == "phase" else ""
    return Coded.of(table.columns[index]).map(lambda cell: prefix + clean(cell))


def _units(table: Table, index: int) -> Coded:
    """Return a column of units. A row without a value often has no unit either."""
    cells = Coded.of(table.columns[index]).map(clean)
    stated = [text for text in cells.texts if not is_missing(text)]
    return cells.map(lambda _: stated[0]) if len(stated) == 1 else cells


def _measure(text: str) -> str:
    unit = unit_in(text)
    return unit.lstrip("km") if unit else text.lower()


def _qualify(channel: Channel, text: str) -> Channel:
    """Return a channel with what a cell such as ``Received``, ``kVARh`` or ``B1`` adds."""
    said = read_heading(text)
    quantity = said.quantity if channel.quantity is Quantity.ACTIVE else channel.quantity
    if stream := stream_flow(text):
        quantity = Quantity.REACTIVE if text[0] in "QKqk" else quantity
    return replace(
        channel,
        unit=said.unit or channel.unit,
        quantity=quantity,
        flow=stream or said.flow or channel.flow,
        additive=bool(stream),
        cumulative=said.cumulative or channel.cumulative,
    )


def _as_column(channel: Channel, is_meter: bool) -> Channel:
    """Where each id has one channel, the id is its heading. A tag may also say what it measures."""
    said = read_heading(channel.meter)
    if is_meter or (channel.unit and said.quantity is Quantity.OTHER):
        said = replace(said, unit=None, quantity=Quantity.ACTIVE, cumulative=None)
    return replace(
        channel,
        label=channel.meter,
        meter="",
        aliases=(channel.label, *channel.aliases),
        unit=channel.unit or said.unit,
        quantity=said.quantity if channel.quantity is Quantity.ACTIVE else channel.quantity,
        flow=said.flow or channel.flow,
        cumulative=said.cumulative or channel.cumulative,
        is_meter=is_meter,
    )
