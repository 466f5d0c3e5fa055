"""What a column's heading says about its values."""

from __future__ import annotations

import re
import unicodedata

_UNIT = (
    r"[km]?w(?:hr?)?\s?/\s?m\^?2|[km]?w\s?m\^?[-−]2|"
    r"[km]?wh(?:r|rs)?|k[ _]wh?|[km]?w(?:ac|dc)?|watts?|p\.?u\.?|%"
)
_BRACKETED = re.compile(rf"\s*[(\[]\s*({_UNIT})\s*[)\]]", re.IGNORECASE)
_SUFFIX = re.compile(rf"(?:^|[\s_\-/,:.]+)(?:in\s)?({_UNIT}|w_?m2|w_m\^2)\s*$", re.IGNORECASE)
_PREFIX = re.compile(r"^([km]wh?)[\s_]+", re.IGNORECASE)
_CAMEL = re.compile(r"(?<=[a-z0-9])([kK]Wh?|MWh?)$")


def words(heading: str) -> list[str]:
    """Return a heading's words in lower case and without accents: ``StartTime`` has two."""
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain).lower())


def _find_unit(heading: str) -> re.Match[str] | None:
    patterns = (_BRACKETED, _SUFFIX, _PREFIX, _CAMEL)
    text = unicodedata.normalize("NFKC", heading)  # m², and full-width brackets
    return next(filter(None, (pattern.search(text) for pattern in patterns)), None)


def unit_in(heading: str) -> str | None:
    """Return the unit of power, energy or irradiance that a heading states, in lower case."""
    match = _find_unit(heading)
    if not match:
        return None
    unit = re.sub(r"[\s._^]|ac$|dc$|(?<=h)rs?", "", match[1].lower())
    unit = re.sub(r"/?m[-−]?2$", "/m2", unit)
    return "w" if unit.startswith("watt") else unit


def without_unit(heading: str) -> str:
    """Return a heading without its unit: ``s1a_kw`` and ``s1a (kW)`` both give ``s1a``."""
    match = _find_unit(heading)
    return (
        (match.string[: match.start()] + match.string[match.end() :]).strip() if match else heading
    )
