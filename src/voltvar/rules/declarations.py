"""How a rule type declares settings and state of its own."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

from voltvar.errors import InputError, suggest

SettingValue = bool | float | str
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Setting:
    """A setting of a rule type's own. Declare it as a class attribute, named with its unit.

    A study gives it under ``settings``, and the law reads it from ``p`` as an array.

    Args:
        default: Its value where the study gives none. This also fixes its type: a number,
            true or false, or one of ``choices``.
        above: A number must be greater than this.
        at_least: A number must not be less than this.
        at_most: A number must not be greater than this.
        whole: A number must have no fraction.
        choices: The lower-case words that it may be.
    """

    default: SettingValue
    _: KW_ONLY
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    whole: bool = False
    choices: tuple[str, ...] = ()

    def read(self, name: str, value: object) -> SettingValue:
        """Return ``value``, which may be text, in this setting's type, or raise `InputError`."""
        word = str(value).strip().lower()
        if isinstance(self.default, bool):
            if word in _TRUTH:
                return _TRUTH[word]
            remedy = "Give true or false."
        elif isinstance(self.default, str):
            if word in self.choices:
                return word
            remedy = suggest(word, self.choices)
        else:
            try:
                number = float(word)
            except ValueError:
                number = math.nan
            inside = self.above < number < math.inf and self.at_least <= number <= self.at_most
            if inside and (number.is_integer() or not self.whole):
                return number
            remedy = f"Give a {'whole ' * self.whole}number{self._span()}."
        raise InputError(f"`{name}` cannot be {str(value)[:60]!r}", remedy=remedy)

    def _span(self) -> str:
        ends = {"above": self.above, "of at least": self.at_least, "of at most": self.at_most}
        return " and".join(f" {words} {end:g}" for words, end in ends.items() if math.isfinite(end))


@dataclass(frozen=True)
class Memory:
    """One number for each DER that a law keeps between updates. Declare it as a class attribute.

    The law reads it from ``state`` and assigns it there.

    Args:
        start: Its value whenever ``state.t`` is 1: at the start, and after a push or a swap.
    """

    start: float = 0.0
