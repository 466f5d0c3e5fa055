"""Where a profile comes from, as the study states it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    model_validator,
)

from voltvar.clock import format_time
from voltvar.errors import suggest
from voltvar.inputs.quantities import AnyCase, Duration, Section, Time, parse_duration, parse_time
from voltvar.profiles.zones import named_zone

Role = Literal["load", "solar"]
Unit = Literal["peak", "pu", "%", "kw", "w", "mw", "kwh", "wh", "mwh", "w/m2"]
_WORDS = ("model", "synthetic", "clear")


def _unit(value: object) -> object:
    if not isinstance(value, str):
        return value
    return re.sub(r"[\s^.]", "", value.lower()).replace("²", "2").replace("percent", "%")


def _offset_s(value: object) -> float:
    text = str(value).strip()
    size = text.lstrip("+-")
    if re.fullmatch(r"[\d.]+", size):
        size += "h"
    size_s = parse_time(size) if ":" in size else parse_duration(size)
    if size_s > 14 * 3600:
        raise ValueError(f"'{text}' is not an offset from UTC. Write it like -05:00 or +01:00")
    return -size_s if text.startswith("-") else size_s


def _format_offset(offset_s: float) -> str:
    return ("-" if offset_s < 0 else "+") + format_time(abs(offset_s))


def _zone_name(name: str) -> str:
    if not named_zone(name):
        raise ValueError(f"'{name}' is not a time zone. Write it like America/Denver")
    return name


def _names(value: object) -> object:
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(str(name) if isinstance(name, int) else name for name in names)


_Names = Annotated[tuple[str, ...], BeforeValidator(_names), Field(min_length=1)]
_Offset = Annotated[float, BeforeValidator(_offset_s), PlainSerializer(_format_offset)]


class ProfileFile(Section):
    """A table of values over time. Every key but ``file`` settles what the file leaves open."""

    file: Path
    unit: Annotated[Unit, BeforeValidator(_unit)] | None = None
    column: str | None = None
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    sheet: Annotated[str, BeforeValidator(str)] | None = None
    id_column: _Names | None = None  # several, if only together they name a meter
    #: Which of a meter's channels to take: a label, several to add up, or a direction.
    channel: _Names | None = None
    kvar_column: str | None = None  # or `none`, to keep the model's power factors
    step_s: Duration | None = Field(default=None, alias="step", gt=0)
    start_s: Time | None = Field(default=None, alias="start")  # of a file without times
    date: str | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], AnyCase] | None = None
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    time_column: str | None = None
    time_unit: Annotated[Literal["ms", "s", "min", "h", "d"], AnyCase] | None = None
    utc_offset_s: _Offset | None = Field(default=None, alias="utc_offset")
    time_zone: Annotated[str, AfterValidator(_zone_name)] | None = None  # the study's
    #: Which end of its interval the time of an energy reading marks.
    stamps: Annotated[Literal["start", "end"], AnyCase] | None = None
    cumulative: bool | None = None  # whether energy is a meter's running total
    averaged: bool | None = None  # whether a power is the mean over an interval
    max_gap_s: Duration | None = Field(default=None, alias="max_gap")

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.column is not None and self.columns is not None:
            raise ValueError("both `column` and `columns` are given. Keep one of them")
        if self.utc_offset_s is not None and self.time_zone is not None:
            raise ValueError("both `utc_offset` and `time_zone` are given. Keep one of them")
        return self


def names_file(value: object) -> bool:
    """Return whether a profile written as one value is a path, short for ``{file: path}``."""
    return isinstance(value, str) and bool(re.search(r"[/\\]|\.[A-Za-z]\w*$", value))


def _source(value: object) -> object:
    if isinstance(value, Path) or names_file(value):
        return {"file": value}
    if not isinstance(value, str):
        return value
    if value.strip().lower() in _WORDS:
        return value.strip().lower()
    try:
        return float(value)
    except ValueError:
        raise ValueError(
            f"'{value}' is not a profile. {suggest(value, _WORDS)} "
            "A number such as 0.9, or {file: name.csv}, will also do"
        ) from None


def _kind(value: object) -> str:
    if isinstance(value, dict | ProfileFile):
        return "<file>"
    return "<word>" if isinstance(value, str) else "<number>"


#: A number is a constant multiplier. ``model`` is the feeder's own load shapes, with a synthetic
#: profile if it has none. ``synthetic`` is a seeded day with clouds, and ``clear`` one without.
ProfileSource = Annotated[
    Annotated[ProfileFile, Tag("<file>")]
    | Annotated[float, Field(ge=0, le=10), Tag("<number>")]
    | Annotated[Literal["model", "synthetic", "clear"], Tag("<word>")],
    Discriminator(_kind),
    BeforeValidator(_source),
]
