"""``--set key.path=value``: changing a study's content before it is checked."""

from __future__ import annotations

from typing import Any

from voltvar.errors import InputError
from voltvar.inputs.paths import fold
from voltvar.study.yaml_file import PlacedDict, PlacedList, parse_yaml

OVERRIDE_PLACE = "--set "


def apply_override(content: PlacedDict, override: str) -> PlacedDict:
    """Return a copy of ``content`` with one value set. The value is read as in the file.

    A list's entry is named by its index from 0, or by its ``name``. The next index adds one.
    """
    path, equals, text = override.partition("=")
    keys = [key.strip() for key in path.split(".")]
    place = OVERRIDE_PLACE + override[:80]
    if not equals or not all(keys):
        raise InputError(
            "is not of the form key.path=value",
            place=place,
            remedy="Write it like --set time.start=15:00 or --set ders.0.rule=curve.",
        )
    return PlacedDict(_with_value(content, keys, parse_yaml(text, place=place), place))


def _with_value(parent: Any, keys: list[str], value: Any, place: str) -> Any:
    if not keys:
        return value
    # Copies, because an alias may share the original with another entry.
    copy: Any
    key: str | int
    if isinstance(parent, list) or (parent is None and keys[0].isdecimal()):
        copy = PlacedList(parent or ())
        key = _index(copy, keys[0], place)
        copy[len(copy) : key + 1] = [None] * (key == len(copy))
        child = copy[key]
    else:
        copy = PlacedDict(parent if isinstance(parent, dict) else {})
        key = keys[0]
        child = copy.get(key)
    copy[key] = _with_value(child, keys[1:], value, place)
    if len(keys) == 1 or child is None:
        copy.places[key] = place
    return copy


def _index(entries: list[Any], key: str, place: str) -> int:
    if key.isdecimal() and int(key) <= len(entries):
        return int(key)
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and fold(str(entry.get("name"))) == fold(key):
            return index
    raise InputError(
        f"the list has no entry '{key}'",
        place=place,
        remedy=f"It has {len(entries)}. Give an entry's name, or its index counting from 0.",
    )
