"""The two ways that work can fail. The command line turns them into exit statuses 2 and 1."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from os import PathLike
from typing import Self


class VoltvarError(Exception):
    """A failure that can be explained: the file, the place in it, the cause and the remedy."""

    def __init__(
        self,
        cause: str,
        *,
        file: str | PathLike[str] | None = None,
        place: str | None = None,
        remedy: str | None = None,
    ) -> None:
        self.cause, self.file, self.place, self.remedy = cause, file, place, remedy
        where = ", ".join(str(part) for part in (file, place) if part)
        text = f"{where}: {cause}" if where else cause
        super().__init__(f"{text}\n{remedy}" if remedy else text)

    def within(self, file: str | PathLike[str] | None = None, place: str | None = None) -> Self:
        """Return this error with a file and a place, unless it already names a file."""
        if self.file:
            return self
        return type(self)(self.cause, file=file, place=self.place or place, remedy=self.remedy)


class InputError(VoltvarError):
    """What the user gave cannot be used as it is."""


class RunError(VoltvarError):
    """The input was sound, but the work did not succeed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists the first few."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    names = list(by_lower.values())
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def name_some(names: Iterable[str], most: int = 4) -> str:
    """Return a short list of names for a message, such as ``a, b and 7 more``."""
    listed = list(names)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
