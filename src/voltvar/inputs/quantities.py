"""Times and durations as a study spells them."""

from __future__ import annotations

import functools
import re
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from voltvar.clock import format_duration, format_time
from voltvar.inputs.limits import MAX_TIME_S

SECONDS_IN = {
    name: size_s
    for names, size_s in (
        ("ms millisecond milliseconds", 0.001),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
    )
    for name in names.split()
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_CLOCK = re.compile(r"(\d{1,6})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\.?)?")


def parse_duration(value: object) -> float:
    """Return the seconds in ``5s``, ``1h30min`` or a bare number of seconds."""
    text = str(value).strip().lower()[:100]
    if re.fullmatch(_NUMBER, text):
        text += "s"
    part = rf"({_NUMBER})\s*([a-z]+)\s*"
    parts = re.findall(part, text)
    if re.sub(part, "", text) or not parts or any(unit not in SECONDS_IN for _, unit in parts):
        raise ValueError(f"'{text}' is not a duration. Write it like 100ms, 5s, 15min or 3h")
    total_s = sum(float(number) * SECONDS_IN[unit] for number, unit in parts)
    if total_s > MAX_TIME_S:
        raise ValueError(f"'{text}' is more than the limit of ten years. Check its unit")
    return float(f"{total_s:.12g}")  # as it is saved, so that 700ms is 0.7


def parse_time(value: object) -> float:
    """Return the seconds from midnight in ``HH:MM``, ``HH:MM:SS`` or ``2:30 pm``.

    A Python number is taken as seconds. The text ``11`` is refused, since it may mean hours.
    """
    if isinstance(value, int | float):
        return float(value)
    match = _CLOCK.fullmatch(str(value).strip().lower())
    if not match or not (match[2] or match[4]) or (match[4] and int(match[1]) > 12):
        raise ValueError(f"'{value}' is not a time. Write it like 11:00 or 14:30:05")
    hours = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
    seconds = float((match[3] or "0").replace(",", "."))
    return round(hours * 3600 + int(match[2] or 0) * 60 + seconds, 6)


def lower(value: object) -> object:
    """Return a word in lower case, for choices in which case means nothing."""
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(lower)
Time = Annotated[
    float, BeforeValidator(parse_time), PlainSerializer(format_time), Field(ge=0, le=MAX_TIME_S)
]
Duration = Annotated[
    float, BeforeValidator(parse_duration), PlainSerializer(format_duration), Field(ge=0)
]


class Section(BaseModel):
    """A part of the study file. A field ``step_s`` is the file's ``step``, in seconds."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, content: Any) -> Any:
        """`events:` with every entry commented out is the same as no `events`."""
        if not isinstance(content, dict) or None not in content.values():
            return content
        return {k: v for k, v in content.items() if v is not None or k not in _never_none(cls)}


@functools.cache
def _never_none(section: type[Section]) -> set[str]:
    return {
        field.alias or name
        for name, field in section.model_fields.items()
        if type(None) not in get_args(field.annotation)
    }
