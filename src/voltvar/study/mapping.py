"""The mapping file: another simulator's keys, types, units and signs."""

from __future__ import annotations

from os import PathLike
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from voltvar.errors import InputError
from voltvar.inputs.quantities import AnyCase, Section, lower
from voltvar.study.loader import load_yaml, validate

MAPPING_FORMAT = 1
#: In volts, kW or kvar. A voltage in `pu` takes its base instead.
UNIT_SIZES = {
    "v": 1.0, "kv": 1e3, "w": 1e-3, "kw": 1.0, "mw": 1e3, "var": 1e-3, "kvar": 1.0, "mvar": 1e3
}  # fmt: skip
_MOST_LAG_STEPS = 10


def _index(value: Any) -> Any:
    text = str(lower(value))
    if text.isdecimal():
        return int(text)
    if text not in ("order", "node", "sum"):
        raise ValueError(f"'{value}' is no index. Give a number from 0, or order, node or sum")
    return text


def _monitored(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(name, str) for name in value):
        return value
    if lower(value) not in ("all", "ders"):
        raise ValueError("it is no choice of voltages. Write all, ders, or a list of names")
    return lower(value)


Index = Annotated[int | Literal["order", "node", "sum"], BeforeValidator(_index)]
Sign = Annotated[Literal["generator", "load"], AnyCase]
ReadType = Annotated[
    Literal["double", "complex", "vector", "complex_vector", "polar_vector", "json"], AnyCase
]


class Place(Section):
    """Where one value is. In ``key`` and ``id``, words in braces stand for each one's own."""

    key: str | None = Field(default=None, min_length=1)
    index: Index | None = None
    id: str | None = Field(default=None, min_length=1)


class VoltagePlace(Place):
    imag_key: str | None = Field(default=None, min_length=1)
    base_v: float | None = Field(default=None, gt=0)


_Place = TypeVar("_Place", bound=Place)


class Signal(Place, Generic[_Place]):
    """One quantity of every DER or voltage. ``by_name`` holds the places that break the pattern."""

    INDICES: ClassVar[tuple[str, ...]]
    type: str
    unit: str
    by_name: dict[str, _Place] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        for place in (self, *self.by_name.values()):
            if place.index is not None and not self.is_vector:
                raise ValueError(f"the type {self.type} takes no `index`. Remove it")
            if isinstance(place.index, str) and place.index not in self.INDICES:
                choices = " or ".join(self.INDICES)
                raise ValueError(f"`index` cannot be {place.index} here. Give a number, {choices}")
            if place.id and not self.has_ids:
                raise ValueError(f"the type {self.type} takes no `id`. Remove it")
        return self

    @property
    def is_vector(self) -> bool:
        return self.type.endswith("vector")

    @property
    def has_ids(self) -> bool:
        return self.type in ("json", "commands")

    @property
    def is_complex(self) -> bool:
        return self.type.startswith(("complex", "polar"))


class Voltages(Signal[VoltagePlace], VoltagePlace):
    INDICES = ("order", "node")
    type: ReadType = "double"
    unit: Annotated[Literal["pu", "v", "kv"], AnyCase]

    @model_validator(mode="after")
    def _one_imaginary_part(self) -> Self:
        if self.imag_key and self.is_complex:
            raise ValueError(f"the type {self.type} has an imaginary part. Remove `imag_key`")
        if not self.imag_key and any(place.imag_key for place in self.by_name.values()):
            raise ValueError("only `by_name` has an `imag_key`. Give one for all voltages too")
        return self

    @property
    def are_phasors(self) -> bool:
        return self.is_complex or bool(self.imag_key)


class Delivered(Signal[Place]):
    INDICES = ("order", "sum")
    type: ReadType = "double"
    unit: Annotated[Literal["var", "kvar", "mvar"], AnyCase]
    sign: Sign


class Power(Signal[Place]):
    INDICES = ("order", "sum")
    type: ReadType = "double"
    unit: Annotated[Literal["w", "kw", "mw"], AnyCase]
    sign: Sign


class Setpoints(Signal[Place]):
    INDICES = ("order",)
    type: Annotated[Literal["double", "vector", "json", "commands"], AnyCase] = "double"
    unit: Annotated[Literal["var", "kvar", "mvar"], AnyCase]
    sign: Sign


class Mapping(Section):
    """Units and signs have no defaults, since a wrong guess at either would pass for a result."""

    format: int = Field(default=MAPPING_FORMAT, ge=1)
    #: What one unit of the other side's HELICS time is.
    time_unit: Annotated[Literal["s", "step"], AnyCase] = "s"
    #: How many more steps than one a setpoint takes to show in the voltages.
    lag_steps: int = Field(default=0, ge=0, le=_MOST_LAG_STEPS)
    #: For how many steps a value that is not published again stays good.
    hold_steps: int = Field(default=0, ge=0)
    monitored: Annotated[Literal["all", "ders"] | tuple[str, ...], BeforeValidator(_monitored)] = (
        "all"
    )
    voltages: Voltages
    setpoints: Setpoints
    delivered: Delivered | None = None
    power: Power | None = None


def load_mapping(path: str | PathLike[str]) -> Mapping:
    """Read and check a mapping file."""
    content = load_yaml(path)
    if not isinstance(content, dict):
        raise InputError(
            "is not a mapping of `key: value`",
            file=path,
            remedy="It needs `voltages` and `setpoints`, each with a `key` and a `unit`.",
        )
    written = str(content.get("format"))
    if written.isdecimal() and int(written) > MAPPING_FORMAT:
        raise InputError(
            f"its format is {written}, and this release reads format {MAPPING_FORMAT}",
            file=path,
            remedy="Upgrade voltvar.",
        )
    return validate(Mapping, content, path)
