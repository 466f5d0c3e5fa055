"""The words and the unit in a heading."""

from __future__ import annotations

import functools
import re
import unicodedata

_UNIT = (
    r"[km]?w(?:hr?)?\s?/\s?m\^?2|[km]?w\s?m\^?[-−]2|[km]?[ _]?va[ _]?r(?:[ _]?h(?:rs?)?)?|"
    r"[km]?w[ ·-]?h(?:r|rs)?|k[ _]wh?|[km]?w(?:ac|dc)?|(?:kilo|mega)?[ -]?watts?(?:[ _-]?hours?)?|"
    r"p\.?u\.?|%"
)
_PATTERNS = (
    re.compile(rf"\s*[(\[]\s*({_UNIT})\s*[)\]]", re.IGNORECASE),
    re.compile(rf"(?:^|[\s_\-/,:.]+)(?:in\s)?({_UNIT}|w_?m2|w_m\^2)\s*$", re.IGNORECASE),
    re.compile(r"^([km]wh?)[\s_]+", re.IGNORECASE),
    re.compile(r"(?<=[a-z0-9])([kK](?:Wh?|wh?|[Vv][Aa][Rr]h?)|MWh?)$"),
    # Anywhere else, as in `Total kWh Used` or `kWh/hh`, but not in `kWh/kWp` or `$/kWh`.
    re.compile(
        r"(?<![^\W_])(?<!/)([km]wh?|wh|[km]varh?|varh|(?:kilo|mega)?watt[ -]?hours?|"
        r"(?:kilo|mega)?watts|w(?=\s+(?:avg|mean|ac)\b))"
        r"(?![^\W\d_])(?!\s?/\s?(?:m\^?2|kw|day|d\b|a\b|y|h\b))",
        re.IGNORECASE,
    ),
    re.compile(r"(?<![A-Z])(kWh?|kVArh?|MWh?)(?=[A-Z][a-z])"),
)
_CYRILLIC = (("квар", "kvar"), ("кВт", "kW"), ("МВт", "MW"), ("Вт", "W"))


@functools.lru_cache(maxsize=4096)
def _words(heading: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", plain)
    return tuple(re.findall(r"[a-z]+|\d+", spaced.lower()))


def words(heading: str) -> list[str]:
    """Return a heading's words in lower case and without accents: ``StartTime`` has two."""
    return list(_words(heading))


@functools.lru_cache(maxsize=4096)
def _find_unit(heading: str) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", heading)  # m², and full-width brackets
    for written, latin in _CYRILLIC:
        text = text.replace(written, latin)
    text = re.sub(r"(?<=[Wr])[·*⋅ ]?ч", "h", text)
    return next(filter(None, (pattern.search(text) for pattern in _PATTERNS)), None)


def unit_in(heading: str) -> str | None:
    """Return the unit of power, energy, vars or irradiance that a heading states, in lower case."""
    match = _find_unit(heading)
    if not match:
        return None
    unit = re.sub(r"/?m\^?[-−]?2$", "/m2", match[1].lower().replace("_", ""))
    unit = re.sub(r"[\s.^·-]|ac$|dc$|(?<=h)(?:rs?|ours?)", "", unit)
    return re.sub("watts?", "w", unit).replace("kilo", "k").replace("mega", "m")


def without_unit(heading: str) -> str:
    """Return a heading without its unit: ``s1a_kw`` and ``s1a (kW)`` both give ``s1a``."""
    match = _find_unit(heading)
    return (
        (match.string[: match.start()] + match.string[match.end() :]).strip() if match else heading
    )


def prefix_power(unit: str) -> int:
    """Return the power of ten of a unit's prefix: 3 for ``kwh``, and 6 for ``mw``."""
    return {"k": 3, "m": 6}.get(unit[:1], 0)
