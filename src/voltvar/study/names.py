"""Names that stay plain text in OpenDSS commands, HELICS keys, file names, HTML and CSV."""

from __future__ import annotations

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator

from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_NAME_LENGTH
from voltvar.rules.registry import rule_type

# Utility models use these marks in names. Quotes, brackets, commas, spaces, `=`, `!` and `//`
# end a word in OpenDSS, and a leading `@` makes it a variable.
_WORD = r"(?!@)(?:[\w\-+#$%&*:@~^<>?]|/(?!/))+"
BUS = re.compile(rf"{_WORD}(?:\.\d{{1,3}})*")
ELEMENT = re.compile(rf"{_WORD}(?:\.{_WORD})*")


def _checked(text: str, pattern: str | re.Pattern[str], what: str, remedy: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"{what} has {len(text)} characters. Use at most {MAX_NAME_LENGTH}")
    if not re.fullmatch(pattern, text):
        raise ValueError(f"{text!r} cannot be {what}. {remedy}")
    return text


def check_der_name(text: str) -> str:
    """Return a DER's name, or raise ValueError with the cause and the remedy."""
    remedy = "Use letters, digits, _ - . and spaces, and start with a letter, a digit or _"
    return _checked(text, r"\w[\w\-. ]*", "a DER's name", remedy)


def _bus(text: str) -> str:
    remedy = (
        "Write it as OpenDSS does, like 675, 675.1 or 712.3.1, with no spaces, commas or quotes"
    )
    return _checked(text, BUS, "a bus", remedy)


def _element(text: str) -> str:
    return _checked(text, ELEMENT, "an element", "Write it like PVSystem.pv1 or Storage.b1")


def _prefix(text: str) -> str:
    remedy = "Use ASCII letters, digits and _ - . and start with a letter, a digit or _"
    return _checked(text, r"(?a)(?:\w[\w\-.]*)?", "a prefix", remedy)


def _rule(text: str) -> str:
    try:
        return rule_type(text.strip().lower()).name
    except InputError as error:
        hint = "For no control, write 'none'." if text.lower() in ("off", "no") else error.remedy
        raise ValueError(f"{error.cause}. {hint}") from None


DerName = Annotated[str, AfterValidator(check_der_name)]
Bus = Annotated[str, AfterValidator(_bus)]
Element = Annotated[str, AfterValidator(_element)]
Prefix = Annotated[str, AfterValidator(_prefix)]
RuleName = Annotated[str, AfterValidator(_rule)]
