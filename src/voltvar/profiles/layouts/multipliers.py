"""OpenDSS multipliers: a LoadShape's definition, a bracketed list, or a binary .sng or .dbl file.

A column of them in a text file is read as any other table.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_TEXT_BYTES
from voltvar.inputs.table import Table

_BINARY = {".sng": "<f4", ".dbl": "<f8"}
_PROPERTY = re.compile(r"""(\w+)\s*=\s*(\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|"[^"]*"|'[^']*'|[^\s,]+)""")
_INTERVALS_S = {"interval": 3600.0, "minterval": 60.0, "sinterval": 1.0}
_DEFINITION = re.compile(r"""(?im)^\s*new\s+(?:object\s*=\s*)?["']?loadshape\.([^\s"']+)""")


def is_binary(path: Path) -> bool:
    """Return whether a file is named as OpenDSS's bare floating-point numbers."""
    return path.suffix.lower() in _BINARY and path.is_file()


def read_binary(path: Path) -> Table:
    """Return a .sng or .dbl file as one column."""
    kind, size = np.dtype(_BINARY[path.suffix.lower()]), path.stat().st_size
    if not 0 < size <= MAX_TEXT_BYTES or size % kind.itemsize:
        raise InputError(
            f"its {size:,} bytes are not numbers of {kind.itemsize} bytes each, or are too many",
            file=path,
            remedy="Give the multipliers as text, one on each line.",
        )
    values = np.fromfile(path, kind).astype(np.float64)
    return Table(path, [""], [values], range(1, len(values) + 1), row_word="value")


def is_script(text: str) -> bool:
    """Return whether a file defines LoadShapes, or is one list in brackets."""
    start = text[:65536]
    return bool(
        _DEFINITION.search(start) or re.match(r"\s*(p?mult\s*=\s*)?[(\[][-\d.\s,]{9}", start)
    )


def read_script(path: Path, text: str) -> Table:
    """Return the LoadShapes as columns. As in OpenDSS, the first point ends the first interval."""
    text = re.sub(r"(?m)(!|//).*$", "", re.sub(r"(?s)/\*.*?\*/", "", text))
    _, *parts = _DEFINITION.split(text)
    if not parts:
        values = _numbers(path, "the list", text.rpartition("=")[2])
        return Table(path, [""], [values], range(1, len(values) + 1), row_word="value")
    names, columns, times_s = ["time (s)"], list[Floats](), None
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        body = re.split(r"\n\s*(?!~|more\b|m\b)[A-Za-z]", body, flags=re.IGNORECASE)[0]
        own_s, series = _shape(path, name, {k.lower(): v for k, v in _PROPERTY.findall(body)})
        if times_s is not None and not np.array_equal(times_s, own_s):
            raise _unread(path, name, "has other times than the LoadShape before it")
        times_s = own_s
        names += series
        columns += series.values()
    assert times_s is not None
    return Table(path, names, [times_s, *columns], range(len(times_s)), row_word="point")


def _shape(path: Path, name: str, given: dict[str, str]) -> tuple[Floats, dict[str, Floats]]:
    written = given.get("mult") or given.get("pmult")
    if not written or "=" in written or given.get("action", "").lower().startswith("n"):
        raise _unread(path, name, "is normalized, or does not list its multipliers")
    actual = given.get("useactual", "no")[:1].lower() in "yt"
    series = {f"{name} ({'kW' if actual else 'pu'})": _numbers(path, name, written)}
    if "qmult" in given:
        series[f"{name} {'(kvar)' if actual else 'qmult'}"] = _numbers(path, name, given["qmult"])
    steps_s = [_numbers(path, name, given[k])[0] * s for k, s in _INTERVALS_S.items() if k in given]
    step_s = steps_s[-1] if steps_s else 3600.0
    counts = {len(values) for values in series.values()}
    count = int(_numbers(path, name, given["npts"])[0]) if "npts" in given else min(counts)
    hours = np.zeros(0) if step_s else _numbers(path, name, given.get("hour", ""))
    if not 0 < count <= min(counts | ({len(hours)} if len(hours) else set())):
        raise _unread(path, name, "has fewer points than its npts")
    if not step_s:
        return hours[:count] * 3600, {key: values[:count] for key, values in series.items()}
    # The shape repeats, so its last point is also its value at time 0.
    series = {key: values[np.arange(-1, count) % count] for key, values in series.items()}
    return np.arange(count + 1) * step_s, series


def _numbers(path: Path, name: str, text: str) -> Floats:
    try:
        cells = re.split(r"[\s,]+", text.strip("()[]{}\"' \n\t,"))
        return np.array(cells, dtype=np.float64)
    except ValueError as error:
        raise _unread(path, name, f"has something other than numbers: {error}") from error


def _unread(path: Path, name: str, cause: str) -> InputError:
    remedy = "Give the file of multipliers itself, or put the shape in the model and use `model`."
    return InputError(cause[:200], file=path, place=name, remedy=remedy)
