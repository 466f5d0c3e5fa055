"""The role of each column that does not tell time: id, channel, unit, flag, duration or value."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from voltvar.errors import InputError
from voltvar.inputs.coded import Coded
from voltvar.inputs.table import Table, clean
from voltvar.profiles.channels import names_quantity, stream_flow
from voltvar.profiles.headings import unit_in, without_unit, words
from voltvar.profiles.layouts.series_table import EMPTY, NUMBER, spread
from voltvar.profiles.profile import element_key
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.time_columns import find_column

_ID = re.compile(
    r"(data|meter|site|device|customer|cust|house|home|lcl|esi|sp|u|gu|uu|premise|account|plant)?id"
    r"|mpan|nmi|mprn|icp|cups|pod|pdl|prm|ean|malo|melo|mpxn|msn|serial|sn|account|identifier"
    r"|identifiant|za?e?hl(er|punkt)(nummer|nr|bezeichnung)|seriennummer|kundennummer|marktlokation"
)
# Each may head a column of ids, or the power of one such thing.
_METER = {"meter", "customer", "premise", "premises", "household", "consumer", "zahler", "zaehler"}
_METER |= {"zahlpunkt", "zaehlpunkt", "compteur", "contador", "medidor", "contatore", "kunde"}
_THING = {"site", "house", "home", "building", "device", "inverter", "plant", "station", "asset"}
_THING |= {"name", "load", "element", "tag", "tagname", "point", "service", "transformer", "feeder"}
_NUMBERED = {"number", "no", "nr", "num", "code", "ref", "key", "nummer", "numero", "core"}
_CHANNEL = {"channel", "kanal", "canal", "suffix", "direction", "richtung", "flow", "obis", "sens"}
_CHANNEL |= {"measurand", "parameter", "variable", "metric", "stream", "datastream", "chan"}
_CHANNEL |= {"phase"}
_UNIT = {"unit", "units", "uom", "einheit", "unite", "unidad", "unita", "eenheid", "unidade"}
_FLAG = {"flag", "flags", "quality", "status", "qualitat", "qualite", "calidad", "estimated"}
_FLAG |= {"valid", "validity", "validation", "questionable", "substituted", "qc", "estado"}
_DURATION = {"duration", "length", "dauer", "duree", "intervallength", "resolution"}
_OTHER_UNIT = re.compile(r"k?v|a|amps?|volts?|[km]?vah?|hz|pf|°?c|deg ?[cf]|therms?|m3|ccf", re.I)


@dataclass
class Roles:
    """Indices of columns."""

    ids: list[int] = field(default_factory=list)  # by their headings, beyond doubt
    maybe_ids: list[int] = field(default_factory=list)  # headed like `meter` or `site`
    channels: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    flags: list[int] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    texts: list[int] = field(default_factory=list)
    named: list[int] = field(default_factory=list)  # numbers that the study or the feeder names

    def not_times(self) -> set[int]:
        """Return the columns whose headings rule out that they tell time."""
        return {*self.ids, *self.maybe_ids, *self.channels, *self.flags, *self.durations}

    def remove(self, indices: Collection[int]) -> None:
        for columns in vars(self).values():
            columns[:] = [index for index in columns if index not in indices]


def is_id_heading(heading: str) -> bool:
    """Return whether a heading can only be that of ids: ``MPAN``, ``Site ID``, ``Meter no.``."""
    said = set(words(heading))
    if unit_in(heading) or any(word.isdigit() for word in said) or said & _CHANNEL:
        return False
    return any(map(_ID.fullmatch, said)) or bool(said & (_METER | _THING) and said & _NUMBERED)


def names_meters(heading: str) -> bool:
    """Return whether a column of ids holds meters, rather than a historian's tags."""
    said = set(words(heading))
    return not said & {"tag", "tagname", "point"} and (is_id_heading(heading) or said <= _METER)


def find_roles(
    table: Table, kinds: list[str], source: ProfileFile, elements: Collection[str]
) -> Roles:
    """Return the roles that headings and cells show. Times are among numbers or texts."""
    stated_ids = [find_column(table, name, "id_column") for name in source.id_column or ()]
    values = set()
    for name in (*(source.columns or ()), source.column, source.kvar_column):
        with contextlib.suppress(InputError):  # it may name a meter
            values.add(find_column(table, name or "\0", "column"))
    roles = Roles()
    for index, name in enumerate(table.names):
        said, number = set(words(name)), kinds[index] == NUMBER
        if index in stated_ids:
            roles.ids.append(index)
        elif index in values or (number and element_key(without_unit(name)) in elements):
            roles.numbers.append(index)
            roles.named.append(index)
        elif kinds[index] == EMPTY:
            roles.texts.append(index)
        elif not number and (said & _UNIT or _holds_units(table, index)):
            roles.units.append(index)
        elif said & _DURATION and not unit_in(name):
            roles.durations.append(index)
        elif number and is_id_heading(name) and not said & _FLAG:
            roles.ids.append(index)
        elif number and (unit_in(name) or not is_whole(table, index)):
            (roles.channels if "obis" in said else roles.numbers).append(index)
        elif said & _FLAG:
            roles.flags.append(index)
        elif _holds_channels(table, index, said, number):
            roles.channels.append(index)
        elif is_id_heading(name):
            roles.ids.append(index)
        elif said and (said <= _METER | _THING or (said & (_METER | _THING) and not number)):
            dated = said & {"date", "time", "timestamp", "datetime"}
            (roles.texts if dated else roles.maybe_ids).append(index)
        else:
            (roles.numbers if number else roles.texts).append(index)
    return roles


def is_whole(table: Table, index: int) -> bool:
    """Return whether a sample of a column has no fractions."""
    cells = table.columns[index]
    if isinstance(cells, np.ndarray):
        return not (cells[:: len(cells) // 200 + 1] % 1 > 0).any()
    return not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in spread(cells, 200))


def _some_cells(table: Table, index: int) -> set[str]:
    cells = table.columns[index]
    some = cells.texts[:200] if isinstance(cells, Coded) else spread(list(cells[:5000]), 200)
    return {clean(str(cell)) for cell in some} - {""}


def _holds_units(table: Table, index: int) -> bool:
    cells = _some_cells(table, index)
    known = {cell for cell in cells if unit_in(cell) and not without_unit(cell)}
    letters_only = all(len(cell) == 1 for cell in cells)  # A and W may be flags or names
    return bool(known) and not letters_only and all(map(_OTHER_UNIT.fullmatch, cells - known))


def _holds_channels(table: Table, index: int, heading: set[str], number: bool) -> bool:
    if heading & _CHANNEL:  # but `Channel 1` heads values
        return not (number and heading - _CHANNEL - _NUMBERED - {"id"})
    if number or heading & (_METER | _THING) or is_id_heading(" ".join(heading - {"id"})):
        return False
    cells = _some_cells(table, index)
    if any(re.search(r"[$€£]|\d[.,]\d", cell) for cell in cells):
        return False
    return 0 < len(cells) < 30 and all(names_quantity(c) or stream_flow(c) for c in cells)
