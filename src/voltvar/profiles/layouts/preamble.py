"""What the lines above and below a table say of its values."""

from __future__ import annotations

import re
from collections.abc import Sequence

from voltvar.profiles.headings import unit_in, without_unit

_UNIT_LINE = re.compile(
    r"(?i)\W*(?:units?(?: of measure(?:ment)?)?|uom|einheit|unit[eé]|unidad|eenheid|"
    r"(?:all )?(?:values|readings|data|werte|valeurs|valores)(?: are)? (?:in|en))\W+(\S.{0,20})"
)
_ENDS = re.compile(
    r"(?i)(?:interval|period|hour)[ -]ending|end of (?:the |each )?(?:interval|period)"
    r"|intervallende"
)


def stated_unit(lines: Sequence[str]) -> str | None:
    """Return the unit in a line like ``Unit: kWh``, if all such lines agree."""
    texts = [found[1].strip(" .") for line in lines if (found := _UNIT_LINE.fullmatch(line))]
    units = {unit_in(text) for text in texts if not without_unit(text)}
    return units.pop() if len(units) == 1 else None


def marks_ends(lines: Sequence[str]) -> bool:
    """Return whether a line says that each time is the end of its interval."""
    return any(_ENDS.search(line) and not re.search(r"\d{4}|\d/\d", line) for line in lines)
