"""YAML as plain text, lists and mappings that remember where each entry was written.

Nothing is guessed from a value's look, so ``11:00``, ``675.10`` and ``off`` stay as typed. The
schema says which are numbers. Only an empty value, ``~`` and ``null`` become None.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from os import PathLike
from typing import Any

import yaml

from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from voltvar.inputs.text import read_text

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}

BACKSLASH_REMEDY = "Write Windows paths with / or in 'single quotes'; \"double\" ones change \\."


class PlacedDict(dict[str, Any]):
    """A mapping with the place of each key, such as ``line 4``."""

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.places: dict[Any, str] = dict(getattr(items[0], "places", {})) if items else {}


class PlacedList(list[Any]):
    """A list with the place of each index."""

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.places: dict[Any, str] = dict(getattr(items[0], "places", {})) if items else {}


def load_yaml(path: str | PathLike[str]) -> Any:
    """Read a YAML or JSON file."""
    return parse_yaml(read_text(path, MAX_YAML_BYTES), file=path)


def parse_yaml(
    text: str, *, file: str | PathLike[str] | None = None, place: str | None = None
) -> Any:
    """Read YAML text. ``place`` stands in for line numbers where the text is not from a file."""
    # Text pasted from a web page has non-breaking spaces as indentation and after keys.
    text = (
        re.sub(r"(?m)^[ \xa0-]+|:\xa0", lambda m: m[0].replace("\xa0", " "), text)
        if "\xa0" in text
        else text
    )
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), file, place).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        # An unclosed quote or bracket is noticed long after the line that is at fault.
        opened = error.context_mark if "block" not in (error.context or "block") else None
        first = (opened or mark).line if mark else 0
        lines = text.split("\n")[first : (mark.line if mark else 0) + 1]
        raise InputError(
            f"is not valid YAML: {' '.join(filter(None, (error.problem, error.context)))}",
            file=file,
            place=place or f"line {first + 1}",
            remedy=_syntax_remedy("\n".join(lines)),
        ) from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(
            f"is not valid YAML: {str(error).splitlines()[0]}",
            file=file,
            place=place,
            remedy="Remove the character, or save the file again as UTF-8.",
        ) from error


def _syntax_remedy(lines: str) -> str:
    if "\t" in lines:
        return "Indent with spaces, not tabs."
    if "\xa0" in lines:
        return "Replace the non-breaking spaces with ordinary ones."
    if "\\" in lines:
        return BACKSLASH_REMEDY
    return "Check the indentation, quotes and brackets, and put a space after each key's colon."


class _Builder:
    """Builds values from the parser's events, so that a limit stops the reading at once."""

    def __init__(
        self, events: Iterator[Any], file: str | PathLike[str] | None, place: str | None
    ) -> None:
        self._events, self._file, self._fixed_place = events, file, place
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        content = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 1)
                if content is not None and value is not None:
                    raise self._fault(event, "a second document starts", "Remove the `---` line.")
                content = value if content is None else content
        return content

    def _place(self, event: Any) -> str:
        return self._fixed_place or f"line {event.start_mark.line + 1}"

    def _fault(self, event: Any, cause: str, remedy: str) -> InputError:
        return InputError(cause, file=self._file, place=self._place(event), remedy=remedy)

    def _value(self, event: Any, depth: int) -> Any:
        if depth > MAX_YAML_DEPTH:
            cause = f"values are nested more than {MAX_YAML_DEPTH} deep"
            raise self._fault(event, cause, "Check the brackets and the indentation.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"*{event.anchor} names nothing that is complete before it"
                raise self._fault(event, cause, "Define it first, or put the text in quotes.")
            value, size = self._anchors[event.anchor]
            self._add(event, size)
            return value
        if event.tag and event.tag not in _PLAIN_TAGS:
            cause = f"the tag {event.tag} is not allowed"
            raise self._fault(event, cause, "Put text that starts with ! in quotes.")
        before = self._count
        self._add(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = PlacedList()
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.places[len(value)] = self._place(item)
                value.append(self._value(item, depth + 1))
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _add(self, event: Any, size: int) -> None:
        self._count += size
        if self._count > MAX_YAML_VALUES:
            cause = f"it holds more than {MAX_YAML_VALUES:,} values, counting what aliases repeat"
            raise self._fault(event, cause, "Use fewer aliases, and put DERs in a CSV table.")

    def _mapping(self, depth: int) -> PlacedDict:
        mapping, merged = PlacedDict(), PlacedDict()
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise self._fault(event, "a key is not a word", "Write entries as `key: value`.")
            if key in mapping:
                cause = f"`{key}` is given twice, first at {mapping.places[key]}"
                raise self._fault(event, cause, "Keep one of them.")
            value = self._value(next(self._events), depth + 1)
            if key != "<<":
                mapping[key], mapping.places[key] = value, self._place(event)
                continue
            for other in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(other, PlacedDict):
                    raise self._fault(event, "`<<` needs a mapping", "Write `<<: *name`.")
                merged.update(other)
                merged.places.update(other.places)
        merged.update(mapping)
        merged.places.update(mapping.places)
        return merged
