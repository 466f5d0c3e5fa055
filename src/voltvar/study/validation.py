"""Checking plain content against a schema, with every fault in one message."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from voltvar.errors import InputError, suggest

_Model = TypeVar("_Model", bound=BaseModel)
Keys = tuple[str | int, ...]

_MOST_LISTED = 20
_EXPECTED = {
    "float": "a number, such as 4.5",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a path",
    "tuple": "a list, with `- ` before each entry",
    "list": "a list, with `- ` before each entry",
    "model": "a mapping of `key: value`",
    "dict": "a mapping of `key: value`",
}


class Fault(NamedTuple):
    """Something wrong with the entry that ``keys`` lead to."""

    keys: Keys
    cause: str
    remedy: str = ""


class Faults(ValueError):
    """Raised by a validator that finds faults in several entries below it."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__("; ".join(fault.cause for fault in faults))
        self.faults = faults


def validate(
    model_class: type[_Model],
    content: object,
    file: str | PathLike[str] | None,
    known_faults: Sequence[Fault] = (),
) -> _Model:
    """Return ``content`` as a model, or raise one `InputError` that lists every fault."""
    try:
        model = model_class.model_validate(content)
    except ValidationError as error:
        known = {fault.keys for fault in known_faults}
        found = [fault for detail in error.errors() for fault in _explain(model_class, detail)]
        faults = [*known_faults, *(fault for fault in found if fault.keys not in known)]
        raise _refusal(faults, content, file) from None
    if known_faults:
        raise _refusal(known_faults, content, file)
    return model


def place_of(content: Any, keys: Keys) -> str:
    """Return where the entry, or the nearest one around it, was written. It may be empty."""
    place = ""
    for key in keys:
        place = getattr(content, "places", {}).get(key, place)
        try:
            content = content[key]
        except (LookupError, TypeError):
            break
    return place


def _refusal(
    faults: Sequence[Fault], content: object, file: str | PathLike[str] | None
) -> InputError:
    def where(fault: Fault) -> str:
        parts = place_of(content, fault.keys), ".".join(map(str, fault.keys))
        return ", ".join(filter(None, parts))

    if len(faults) == 1:
        (fault,) = faults
        return InputError(fault.cause, file=file, place=where(fault), remedy=fault.remedy or None)
    lines = [
        f"  {where(fault) or 'top'}: {fault.cause}. {fault.remedy}".rstrip()
        for fault in faults[:_MOST_LISTED]
    ]
    if len(faults) > _MOST_LISTED:
        lines.append(f"  and {len(faults) - _MOST_LISTED} more")
    return InputError("\n".join([f"has {len(faults)} faults", *lines]), file=file)


def _explain(model_class: type[BaseModel], detail: ErrorDetails) -> list[Fault]:
    keys, siblings = _follow(model_class, detail["loc"])
    kind, given = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        key = str(detail["loc"][-1])
        remedy = suggest(key, siblings)
        if given is None and key.isdigit():
            remedy = "Write decimals with a point: inside braces a comma starts another entry."
        elif ":" in key:
            remedy = "Put a space after the colon."
        return [Fault((*keys, key), f"unknown key '{key}'", remedy)]
    if kind == "missing":
        return [Fault(keys, f"`{keys[-1]}` is missing", "Add it.")]
    if kind == "value_error":
        error = detail["ctx"]["error"]
        if isinstance(error, Faults):
            return [fault._replace(keys=keys + fault.keys) for fault in error.faults]
        cause, _, remedy = str(error).partition(". ")
        return [Fault(keys, cause, remedy.rstrip(".") + "." if remedy else "")]
    expected = _EXPECTED.get(kind.partition("_")[0])
    wanted = f"Give {expected}." if expected else detail["msg"].replace("Input", "It", 1) + "."
    return [Fault(keys, f"{_describe(given)} cannot be used here", wanted)]


def _describe(value: object) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "an empty value" if value is None else repr(str(value)[:60])


def _follow(model_class: type[BaseModel], location: Keys) -> tuple[Keys, list[str]]:
    """Return the location without pydantic's labels for unions, and the keys allowed there."""
    keys: list[str | int] = []
    fields = _fields(model_class)
    for part in location:
        if isinstance(part, int):
            keys.append(part)
        elif part in fields:
            keys.append(part)
            fields = _fields(fields[part])
        elif not fields and part.isidentifier():  # a key of a free mapping
            keys.append(part)
    return tuple(keys), list(fields)


def _fields(annotation: Any) -> dict[str, Any]:
    return {
        field.alias or name: field.annotation
        for model in _models(annotation)
        for name, field in model.model_fields.items()
        if not field.exclude
    }


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
