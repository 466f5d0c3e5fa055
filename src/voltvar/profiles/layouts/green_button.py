"""Green Button XML: the Atom feed of NAESB REQ.21, the Energy Services Provider Interface."""

from __future__ import annotations

import calendar
import datetime
import io
import re
from array import array
from dataclasses import dataclass, field, replace
from xml.etree import ElementTree

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S, date_at, midnight_s
from voltvar.profiles.channels import Channel, Flow, Quantity, read_heading
from voltvar.profiles.recording import Readings, Recording

_UNITS = {"72": "wh", "38": "w", "73": "varh", "63": "var"}
_FLOWS = {"1": Flow.IMPORT, "19": Flow.EXPORT, "2": Flow.IMPORT, "3": Flow.EXPORT}  # lag, lead
_ELECTRICITY = ("", "0", "1", "2")  # commodities
_REGISTERS = ("1", "2", "3", "9")  # accumulation behaviours
_ESTIMATES = ("7", "8", "9", "10", "11", "12")  # qualities
_NO_RULE = 0xFFFFFFFF
_REMEDY = "Download it again, or as CSV."


def is_green_button(text: str) -> bool:
    """Return whether a file starts like an ESPI document."""
    start = text[:65536].lstrip()
    return start.startswith("<") and bool(
        re.search(r"naesb\.org/espi|<(\w+:)?IntervalBlock", start)
    )


@dataclass
class _Entry:
    kind: str = ""
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: array[float] = field(default_factory=lambda: array("d"))  # start, duration, value

    @property
    def address(self) -> str:
        return next(iter(self.links.get("self", ())), "")

    def refers_to(self, other: _Entry) -> bool:
        """Return whether the other entry is linked from this one, or lies below its address."""
        theirs = [*other.links.get("self", ()), *other.links.get("up", ())]
        below = self.address and any(link.startswith(f"{self.address}/") for link in theirs)
        return bool(below or set(self.links.get("related", ())) & set(theirs))


def read_green_button(text: str, account: Account) -> Recording:
    """Return a channel for each usage point and kind of reading, in the feed's local time."""
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError("declares XML entities", file=account.path, remedy=_REMEDY)
    try:
        entries = _entries(text, account)
        series = _series(entries, account)
        clock = next((e.fields for e in entries if e.kind == "LocalTimeParameters"), {})
        blocks = [_readings(i, *each[1:], clock) for i, each in enumerate(series)]
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        cause = f"is not valid Green Button XML: {error}"
        raise InputError(cause, file=account.path, remedy=_REMEDY) from error
    if not blocks:
        raise InputError("has no interval readings", file=account.path, remedy=_REMEDY)
    channels = [channel for channel, _, _ in series]
    for index, block in enumerate(blocks):
        if block.lengths_s is not None and block.lengths_s.min() > DAY_S / 2:  # bills
            label = f"{channels[index].label} by the day or month"
            channels[index] = replace(channels[index], label=label, quantity=Quantity.OTHER)
    account.layout, account.rows = "Green Button XML", sum(len(b.times_s) for b in blocks)
    return Recording(
        channels,
        lambda wanted: [blocks[index] for index in wanted],
        stamps="start",
        stamps_fixed=True,
        averaged=True,
        row_word="reading",
    )


def _entries(text: str, account: Account) -> list[_Entry]:
    entries, entry, estimates = [], _Entry(), 0
    for _, element in ElementTree.iterparse(io.StringIO(text.lstrip())):
        tag = element.tag.rpartition("}")[2]
        if tag == "IntervalReading":
            reading = _fields(element)
            parts = (reading.get(name) or "nan" for name in ("start", "duration", "value"))
            entry.readings.extend(map(float, parts))
            estimates += reading.get("quality") in _ESTIMATES
            element.clear()
        elif tag in ("UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters"):
            entry.kind = tag
            entry.fields = _fields(element)
        elif tag == "entry":
            for link in element.findall("{*}link"):
                entry.links.setdefault(link.get("rel", ""), []).append(link.get("href", ""))
            entry.title = (element.findtext("{*}title") or "").strip()
            entries.append(entry)
            entry = _Entry()
            element.clear()
    if estimates:
        account.notes.append(f"{estimates:,} reading(s) are estimated or edited, and are used.")
    return [*entries, entry]


def _fields(element: ElementTree.Element) -> dict[str, str]:
    return {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in element.iter()}


def _series(entries: list[_Entry], account: Account) -> list[tuple[Channel, _Entry, Floats]]:
    """Follow the links from each block of readings to its type and its usage point."""
    points, meters, types = (
        [entry for entry in entries if entry.kind == kind]
        for kind in ("UsagePoint", "MeterReading", "ReadingType")
    )
    titles = [point.title for point in points]
    found: dict[tuple[int, int], tuple[Channel, _Entry, array[float]]] = {}
    for block in (entry for entry in entries if entry.readings):
        meter = next((each for each in meters if each.refers_to(block)), _Entry())
        kinds = [each for each in types if meter.refers_to(each)] or types
        owners = [each for each in points if each.refers_to(meter) or each.refers_to(block)]
        owners = owners or points or [_Entry()]
        if len(kinds) != 1 or len(owners) != 1:
            what = "ReadingType, which gives their unit" if len(kinds) != 1 else "UsagePoint"
            cause = f"its links do not tie some readings to one {what}"
            raise InputError(cause, file=account.path, remedy=_REMEDY)
        (kind,), (point,) = kinds, owners
        unique = point.title and titles.count(point.title) == 1
        name = point.title if unique else point.address.rpartition("/")[2] or "usage point"
        key = id(point) if points else 0, id(kind)
        found.setdefault(key, (_channel(name, point, kind), kind, array("d")))[2].extend(
            block.readings
        )
    return [(c, kind, np.array(numbers).reshape(-1, 3)) for c, kind, numbers in found.values()]


def _channel(meter: str, point: _Entry, kind: _Entry) -> Channel:
    code, direction = kind.fields.get("uom", ""), kind.fields.get("flowDirection", "")
    unit, flow = _UNITS.get(code, f"uom {code}"), _FLOWS.get(direction)
    quantity = read_heading("", unit).quantity
    if kind.fields.get("commodity", "") not in _ELECTRICITY or point.fields.get("kind", "0") != "0":
        quantity = Quantity.OTHER
    label = f"{flow.value if flow else 'net' if direction == '4' else 'usage'} ({unit})"
    cumulative = kind.fields.get("accumulationBehaviour") in _REGISTERS and unit.endswith("h")
    # Some utilities call their intervals a summation, so the values have the last word.
    return Channel(label, unit, quantity, flow, meter, (unit,), cumulative=cumulative)


def _readings(index: int, kind: _Entry, numbers: Floats, clock: dict[str, str]) -> Readings:
    utc_s, lengths_s, values = numbers.T
    if not (np.abs(utc_s) < 5e9).all():
        raise ValueError("a reading has no start time")
    lengths_s[np.isnan(lengths_s)] = float(kind.fields.get("intervalLength") or 0)
    offsets_s = _offsets_s(utc_s, clock)
    values = values * 10.0 ** int(kind.fields.get("powerOfTenMultiplier") or 0)
    numbered = np.arange(1, len(values) + 1)
    stated = lengths_s if (lengths_s > 0).all() else None
    return Readings([index], utc_s + offsets_s, values[:, None], numbered, offsets_s, stated)


def _offsets_s(utc_s: Floats, clock: dict[str, str]) -> Floats:
    standard_s, saving_s = (float(clock.get(name) or 0) for name in ("tzOffset", "dstOffset"))
    offsets_s = np.full(len(utc_s), standard_s)
    rules = [int(clock.get(name) or "0", 16) for name in ("dstStartRule", "dstEndRule")]
    if saving_s and all(0 < rule < _NO_RULE for rule in rules):
        local_s = utc_s + standard_s
        for year in range(date_at(local_s.min()).year, date_at(local_s.max()).year + 1):
            start_s, end_s = _change_s(rules[0], year), _change_s(rules[1], year) - saving_s
            first_s, last_s = (midnight_s(datetime.date(y, 1, 1)) for y in (year, year + 1))
            # South of the equator the summer spans the new year.
            summer = (local_s >= start_s) ^ (local_s >= end_s) ^ (end_s < start_s)
            offsets_s[summer & (local_s >= first_s) & (local_s < last_s)] += saving_s
    return offsets_s


def _change_s(rule: int, year: int) -> float:
    """Return the local time of a change of the clocks, from the bit fields of a DstRuleType."""
    seconds, hours, weekday = rule & 0xFFF, rule >> 12 & 0x1F, rule >> 17 & 7
    day, operator, month = rule >> 20 & 0x1F, rule >> 25 & 7, rule >> 28
    if operator:  # the weekday on or after the day, its first to fifth in the month, or its last
        last = calendar.monthrange(year, month)[1] - 6
        day = day if operator == 1 else last if operator == 7 else min(7 * operator - 13, last)
        day += (weekday - datetime.date(year, month, day).isoweekday()) % 7
    return midnight_s(datetime.date(year, month, day)) + hours * 3600 + seconds
