"""Dates and clock times as files spell them."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from voltvar.profiles.headings import words

#: The year of dates that have none. It is a leap year only if the dates need one.
NO_YEAR, NO_LEAP_YEAR = 4, 1
ORDERS = ("ymd", "dmy", "mdy")

_MONTHS = {  # how they start in English, German, French, Spanish, Italian, Portuguese and Dutch
    start: month
    for month, starts in enumerate(
        (
            "jan ene gen",
            "feb fev",
            "mar mrz mrt maa",
            "apr avr abr",
            "may mai mag mei",
            "jun juin giu",
            "jul juil lug",
            "aug aou ago",
            "sep set",
            "oct okt ott out",
            "nov",
            "dec dez dic",
        ),
        start=1,
    )
    for start in starts.split()
}
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,:]))(?P<h>\d{1,4})[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?\s*(?P<rest>.*)$",
    re.IGNORECASE,
)
_BARE_HOUR = re.compile(r"(?:^|\s)(\d{1,2})\s*([ap]\.?m\.?)$", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d{6})[:T_ ]?(\d\d)(\d\d)(\d\d)?(Z?)")
_DOTTED = re.compile(r"(\S+\d{4}\S*|\d{4}\S+) (\d\d?)\.(\d\d)(?:\.(\d\d))?")
_ZONE = re.compile(
    r"(?:(?P<utc>Z|UTC|GMT)|[A-Z]{2,5}|Uhr)?\s*(?:(?P<sign>[-+])(?P<h>\d\d?):?(?P<m>\d\d)?)?"
)
_RANGE_END = re.compile(r"\s*(?:[-–]|to)\s+.*\d:\d\d.*$")


class Stamp(NamedTuple):
    """A cell's parts. The date stays text until the whole column shows its order."""

    date: str
    clock_s: float | None
    offset_s: float | None  # from UTC


def split_stamp(cell: str) -> Stamp | None:
    """Return the parts of a date, a clock time or both. Of a range, take the start."""
    text = cell.strip()
    # ISO stamps fill most long files, and their few distinct clock times can be remembered.
    if len(text) > 11 and text[4] == "-" == text[7] and text[10] in " T":
        clock = _split_remembered(text[11:])
        return Stamp(text[:10], clock[1], clock[2]) if clock and not clock.date else None
    return _split(text)


def _split(text: str) -> Stamp | None:
    if len(text) > 80:
        return None
    if found := _COMPACT.fullmatch(text):
        text = f"{found[1]} {found[2]}:{found[3]}:{found[4] or '00'}{found[5]}"
    elif found := _DOTTED.fullmatch(text):
        text = f"{found[1]} {found[2]}:{found[3]}:{found[4] or '00'}"
    elif ":" not in text:
        text = _BARE_HOUR.sub(r" \1:00 \2", text).strip()
    clock = _CLOCK.search(text)
    if not clock:
        return Stamp(text, None, None) if date_fields(text) else None
    date, rest = text[: clock.start()].rstrip(" T_,:"), _RANGE_END.sub("", clock["rest"])
    hours = int(clock["h"])
    if clock["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (clock["half"] in "pP")
    clock_s = hours * 3600 + int(clock["m"]) * 60 + float((clock["s"] or "0").replace(",", "."))
    zone = _ZONE.fullmatch(rest)
    if not zone:  # the date, or its year, comes last
        date = f"{date} {rest}".strip()
    if date and not date_fields(date):
        return None
    offset_s = 0.0 if zone and zone["utc"] else None
    if zone and zone["sign"] and (date or clock["s"]):  # 00:00-00:15 is a range
        offset_s = int(zone["sign"] + "1") * (int(zone["h"]) * 3600.0 + int(zone["m"] or 0) * 60)
    return Stamp(date, clock_s, offset_s)


_split_remembered = functools.lru_cache(maxsize=4096)(_split)


def zone_name(cell: str) -> str | None:
    """Return the letters, such as EST, with which a stamp names a zone and gives no offset."""
    found = re.search(r"\d:\d\d(?:\s*[AP]M)?\s+(?![AP]M|UTC|GMT)([A-Z]{3,5})$", cell.strip())
    return found[1] if found else None


def looks_like_stamp(cell: str) -> bool:
    """Return whether a cell is a date, a clock time or both."""
    stamp = split_stamp(cell)
    return stamp is not None and (not stamp.date or date_fields(stamp.date) is not None)


@functools.lru_cache(maxsize=4096)
def date_fields(text: str) -> tuple[tuple[str, ...], int | None] | None:
    """Return a date's numbers as written, and its month if that is a name."""
    if re.fullmatch(r"(19|20)\d{6}", text):
        return (text[:4], text[4:6], text[6:]), None
    parts = [part for part in words(text) if part not in ("st", "nd", "rd", "th", "de", "of")]
    numbers = tuple(part for part in parts if part.isdigit())
    names = [part for part in parts if not part.isdigit()]
    months = [m for name in names if (m := _MONTHS.get(name[:4]) or _MONTHS.get(name[:3]))]
    if any(len(number) not in (1, 2, 4) for number in numbers) or len(names) > 2:
        return None
    if months:  # the last, because a weekday such as mardi comes first
        return (numbers, months[-1]) if 1 <= len(numbers) <= 2 else None
    if len(numbers) == 3 and len(names) <= 1 and re.search(r"\d([-/.年])\s?\d+[-/.月]", text):
        return numbers, None
    return (numbers, None) if re.fullmatch(r"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.", text) else None


def read_date(text: str, order: str) -> datetime.date | None:
    """Return the date that ``text`` is in that order, if it is one."""
    fields = date_fields(text)
    if not fields:
        return None
    numbers, month = fields
    letters = order.replace("m", "") if month else order
    if len(numbers) < len(letters):
        letters = letters.replace("y", "")
    written = dict(zip(letters, numbers, strict=True))
    if any(len(value) == 4 for letter, value in written.items() if letter != "y"):
        return None
    year = int(written.get("y", NO_YEAR))
    if 0 < len(written.get("y", "")) < 4:
        year += 2000 if year < 70 else 1900
    try:
        return datetime.date(year, month or int(written["m"]), int(written["d"]))
    except ValueError:
        return None


def readings(texts: Sequence[str]) -> dict[str, list[datetime.date]]:
    """Return the dates under each order that makes sense of all of them."""
    found = {}
    for order in ORDERS:
        dates = [date for text in texts if (date := read_date(text, order))]
        if len(dates) == len(texts):
            found[order] = dates
    return found


def are_consecutive(dates: Sequence[datetime.date]) -> bool:
    """Return whether there are several dates, and no day between them is left out."""
    days = sorted(set(dates))
    return len(days) > 1 and all((b - a).days == 1 for a, b in pairwise(days))


def describe_date(date: datetime.date) -> str:
    """Return a date as the key ``date`` takes it."""
    return date.isoformat()[5:] if date.year <= NO_YEAR else date.isoformat()
