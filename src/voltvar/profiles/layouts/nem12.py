"""NEM12, the interval format of AEMO's Meter Data File Format Specification."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.cells import is_missing
from voltvar.inputs.table import Row
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S, midnight_s
from voltvar.profiles.channels import Channel, Flow, Quantity, read_heading
from voltvar.profiles.recording import Readings, Recording

_MARKET_OFFSET_S = 10 * 3600.0  # all year, in every state
_START = re.compile(
    r'^[ "]*(?:100"?([,;\t])[ "]*NEM1[23]|200"?([,;\t]).*\n\s*"?300"?[,;\t][ "]*\d{8})',
    re.MULTILINE,
)
# By the first letter of the NMI suffix. The others are check meters, averages and apparent power.
_FLOWS = {"E": Flow.IMPORT, "B": Flow.EXPORT, "Q": Flow.IMPORT, "K": Flow.EXPORT, "N": None}
_REMEDY = "Ask for the file again, or correct that record."


def nem12_delimiter(text: str) -> str | None:
    """Return the separator, if a file starts like NEM12. Retailers often leave out its header."""
    found = _START.search(text[:2000])
    return (found[1] or found[2]) if found else None


@dataclass
class _Day:
    line: int
    updated: str
    values: Floats


@dataclass
class _Stream:
    channel: Channel
    days: dict[float, _Day] = field(default_factory=dict)

    def readings(self, index: int) -> Readings:
        days = sorted(self.days.items())
        counts = [len(day.values) for _, day in days]
        starts_s = [s + np.arange(len(d.values)) * DAY_S / len(d.values) for s, d in days]
        return Readings(
            [index],
            np.concatenate(starts_s),
            np.concatenate([day.values for _, day in days])[:, None],
            np.repeat([day.line for _, day in days], counts).astype(np.int32),
            np.full(sum(counts), _MARKET_OFFSET_S, dtype=np.float32),
            np.repeat(DAY_S / np.array(counts), counts).astype(np.float32),
        )


def read_nem12(rows: list[Row], account: Account) -> Recording:
    """Return a channel for each NMI and suffix. ``rows`` has one for each line."""
    parser = _Parser(account)
    for line, row in enumerate(rows, start=1):
        cells = [cell.strip() for cell in row]
        if any(cells) and (parser.counts or cells[0] in ("100", "200")):  # after any title
            try:
                parser.add(line, cells)
            except (ValueError, IndexError) as error:
                cause = error if isinstance(error, ValueError) else "it has too few fields"
                raise InputError(
                    f"is not a valid NEM12 record {cells[0][:20]}: {cause}",
                    file=account.path,
                    place=f"line {line}",
                    remedy=_REMEDY,
                ) from error
    streams = [stream for stream in parser.streams.values() if stream.days]
    if not streams:
        raise InputError("has no interval data (record 300)", file=account.path, remedy=_REMEDY)
    account.layout, account.rows = "NEM12", sum(len(stream.days) for stream in streams)
    account.notes.append(
        "NEM12 times are market time, UTC+10 all year; `time_zone` gives local time."
    )
    counts = parser.counts
    for count, words in (
        (counts["N"], "interval(s) are flagged as null, and read as missing"),
        (sum(counts[q] for q in "EFS"), "interval(s) are estimated or substituted, and are used"),
        (counts["again"], "day(s) are given twice; the later update is used"),
    ):
        account.notes += [f"{count:,} {words}."] if count else []
    if counts["100"] > counts["900"]:
        account.warnings.append("It has no end record (900), so it may have been cut short.")
    return Recording(
        [stream.channel for stream in streams],
        lambda wanted: [streams[index].readings(index) for index in wanted],
        stamps="start",
        stamps_fixed=True,
        averaged=True,
    )


class _Parser:
    def __init__(self, account: Account) -> None:
        self._account = account
        self.streams: dict[tuple[str, str, str], _Stream] = {}
        self.counts: Counter[str] = Counter()  # of records and of quality flags
        self._stream: _Stream | None = None
        self._intervals, self._values = 0, np.zeros(0)

    def add(self, line: int, cells: Row) -> None:
        record = cells[0]
        self.counts[record] += 1
        if record == "100" and cells[1].upper() != "NEM12":
            raise InputError(
                "is NEM13, which holds a meter's totals and no intervals",
                file=self._account.path,
                remedy="Ask for the interval data, NEM12.",
            )
        if record == "200":
            self._begin_stream(cells)
        elif record == "300":
            self._add_day(line, cells)
        elif record == "400":
            self._flag(cells[3], int(cells[1]) - 1, int(cells[2]))
        elif record not in ("100", "500", "900"):
            raise ValueError("there is no such record")

    def _begin_stream(self, cells: Row) -> None:
        nmi, suffix, unit, minutes = cells[1], cells[4].upper(), cells[7].lower(), int(cells[8])
        if minutes <= 0 or 1440 % minutes:
            raise ValueError(f"intervals of {minutes} minutes do not make a day")
        known = suffix[:1] in _FLOWS
        quantity = read_heading("", unit).quantity if known else Quantity.OTHER
        channel = Channel(
            suffix, unit, quantity, _FLOWS.get(suffix[:1]), nmi, additive=True, cumulative=False
        )
        self._stream = self.streams.setdefault((nmi, suffix, unit), _Stream(channel))
        self._intervals = 1440 // minutes

    def _add_day(self, line: int, cells: Row) -> None:
        if not self._stream:
            raise ValueError("no record 200 comes before it")
        count = self._intervals
        texts, (quality, _, _, updated) = cells[2 : 2 + count], [*cells[2 + count :], *[""] * 4][:4]
        texts = ["" if is_missing(text) else text for text in texts]
        if len(texts) < count or any(text[:1].isalpha() for text in texts) or quality[:1].isdigit():
            raise ValueError(f"it does not have the {count} values that its record 200 states")
        self._values = np.array([float(text.replace(",", ".") or "nan") for text in texts])
        self._flag(quality, 0, count)
        day_s = midnight_s(datetime.date.fromisoformat(cells[1]))
        earlier = self._stream.days.get(day_s)
        self.counts["again"] += bool(earlier)
        if not earlier or updated >= earlier.updated:
            self._stream.days[day_s] = _Day(line, updated, self._values)

    def _flag(self, quality: str, first: int, end: int) -> None:
        if not 0 <= first < end <= len(self._values):
            raise ValueError("its intervals are not in the day before it")
        self.counts[quality[:1].upper()] += end - first
        if quality[:1].upper() == "N":
            self._values[first:end] = np.nan
