"""Time zones: as a study gives them, and as a file's preamble or headings state them."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats

_HOURS = {
    **dict.fromkeys(("UTC", "GMT", "UT"), 0.0),
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10},
    **{"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"AEST": 10, "AEDT": 11, "ACST": 9.5, "AWST": 8, "NZST": 12, "NZDT": 13},
}  # CST, BST and IST each name several zones
_OFFSET = r"([-+−]?)\s?(\d\d?(?:\.\d+)?)(?::?(\d\d))?(?![\d:/-])"
_ABOUT_TIME = re.compile(r"time|zone|\btz\b|zeit|fuseau|heure|hora|hours|stamps|dates", re.I)
_ABOUT_THE_FILE = re.compile(r"generat|creat|export|download|print|erstellt|\d:\d\d:\d\d", re.I)
_ZONE_KEY = r"(?:time[ _]?zone|tz|zeitzone|utc[ _]?offset|fuseau horaire|zona horaria)"


@dataclass
class Place:
    """What a file says of its clock and its site, outside its rows."""

    zone: datetime.tzinfo | None = None  # of its times
    local_zone: datetime.tzinfo | None = None  # of the site
    longitude_deg: float | None = None
    unknown_zone: str | None = None  # one that it names, but not by a name with one meaning


def fixed_zone(hours: float) -> datetime.tzinfo | None:
    """Return the zone that is always so far ahead of UTC, if there can be one."""
    return datetime.timezone(datetime.timedelta(hours=hours)) if abs(hours) <= 14 else None


def named_zone(name: str) -> datetime.tzinfo | None:
    """Return a zone of the IANA database, such as ``Europe/Berlin``."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_in(text: str) -> datetime.tzinfo | None:
    """Return the zone that some words name: ``UTC-5``, ``Europe/Berlin`` or ``AEST``."""
    named = list(filter(None, map(named_zone, re.findall(r"\b[A-Z][A-Za-z]+/[A-Z][\w/+-]+", text))))
    if found := re.search(rf"(?:UTC|GMT)\s?(?=[-+−]){_OFFSET}", text, re.IGNORECASE):
        return named[0] if named else _offset_zone(found)
    names = {name for name in re.findall(r"[A-Za-z]+", text) if name in _HOURS}
    names |= {"UTC"} if re.search(r"(?i)(?<![a-z])utc(?![a-z])|universal time", text) else set()
    # Words that name two zones speak of two columns, or of two seasons.
    zones = {*named, *(fixed_zone(_HOURS[name]) for name in names if name == "UTC" or not named)}
    return zones.pop() if len(zones) == 1 else None


def _offset_zone(found: re.Match[str]) -> datetime.tzinfo | None:
    hours = float(found[2]) + int(found[3] or 0) / 60
    return fixed_zone(-hours if found[1] in ("-", "−") else hours)


def read_place(lines: Sequence[str]) -> Place:
    """Return what the lines around a table say of its zone and its longitude."""
    place = Place()
    for line in (line[:300] for line in lines):
        if found := re.search(r"(?i)\blon(?:g|gitude)?\b([^-\d]{0,30})(-?\d{1,3}\.?\d*)", line):
            west = re.search(r"\bW\b", found[1] + line[found.end() : found.end() + 3])
            if not re.search(r"(?i)\blat\w*[, /]+lon", line):  # which lists the latitude first
                place.longitude_deg = -abs(float(found[2])) if west else float(found[2])
        keyed = re.search(rf"(?i)\b{_ZONE_KEY}(_seconds)?\b[\s:=]*(\S.*)", line)
        zone = None
        if keyed and keyed[1] and re.fullmatch(r"-?\d+", keyed[2]):
            zone = fixed_zone(int(keyed[2]) / 3600)
        elif keyed:
            number = re.match(_OFFSET, keyed[2])
            zone = _offset_zone(number) if number else zone_in(keyed[2])
            place.unknown_zone = place.unknown_zone if zone else keyed[2][:40]
        elif _ABOUT_TIME.search(line) and not _ABOUT_THE_FILE.search(line):
            zone = zone_in(line)
        elif "PVGIS" in line:  # writes UTC, and does not say so
            zone = datetime.UTC
        if keyed and re.search(rf"(?i)(local|site|station)[ _]{_ZONE_KEY}", line):
            place.local_zone = place.local_zone or zone
        else:
            place.zone = place.zone or zone
    return place


def offsets_s(zone: datetime.tzinfo, times_s: Floats, *, from_utc: bool) -> Floats:
    """Return a zone's offsets from UTC, at seconds from 1970 in UTC or on the zone's own clock."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times_s), fixed.total_seconds())

    def at(time_s: float) -> float:
        # Dates without a year lie before any zone's rules.
        time = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=max(time_s, -2e9))
        local = time.replace(tzinfo=zone)
        offset = (zone.fromutc(local) if from_utc else local).utcoffset()
        return offset.total_seconds() if offset else 0.0

    days, day = np.unique(times_s // 86400, return_inverse=True)
    ends = np.array([[at(86400 * d), at(86400 * (d + 1))] for d in days.tolist()])
    offsets: Floats = ends[day, 0]
    changing = np.flatnonzero((ends[:, 0] != ends[:, 1])[day])
    offsets[changing] = [at(time_s) for time_s in times_s[changing].tolist()]
    return offsets
