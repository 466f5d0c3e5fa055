"""Times and durations as a study spells them."""

from __future__ import annotations

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from voltvar.clock import format_duration, format_time

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hr": 3600, "d": 86400}


def parse_duration(value: object) -> float:
    """Return the seconds in ``5s``, ``1h30min`` or a bare number of seconds."""
    text = str(value).strip().lower()
    if re.fullmatch(r"[\d.]+(e-?\d+)?", text):
        return float(text)
    parts = re.findall(r"([\d.]+)\s*([a-z]+)\s*", text)
    if not re.fullmatch(r"([\d.]+\s*[a-z]+\s*)+", text) or any(u not in _SECONDS for _, u in parts):
        raise ValueError(f"'{value}' is not a duration. Write it like 100ms, 5s, 15min or 3h")
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)


def parse_time(value: object) -> float:
    """Return the seconds from midnight in ``HH:MM`` or ``HH:MM:SS``. A number is taken as such."""
    if isinstance(value, int | float):
        return float(value)
    match = re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", str(value).strip())
    if not match:
        raise ValueError(f"'{value}' is not a time. Write it like 11:00 or 14:30:05")
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3] or 0)


Time = Annotated[float, BeforeValidator(parse_time), PlainSerializer(format_time), Field(ge=0)]
Duration = Annotated[
    float, BeforeValidator(parse_duration), PlainSerializer(format_duration), Field(ge=0)
]


class Section(BaseModel):
    """A part of the study file. A field ``step_s`` is the file's ``step``, in seconds."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
