"""Writing files so that a reader, or a crash, never meets half of one."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path

_REPLACE_TRIES = 20
#: In a longer list each item takes one line. Indenting is slow enough to make a step late.
_MOST_INDENTED_ITEMS = 500
_COMPACT = json.JSONEncoder(allow_nan=False)
_INDENTED = json.JSONEncoder(allow_nan=False, indent=1)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` if the block succeeds."""
    # The leading dot hides the scratch file from readers of a folder of Parquet parts.
    scratch = path.with_name(f".{path.name}.tmp")
    try:
        yield scratch
        for tries_left in reversed(range(_REPLACE_TRIES)):
            try:
                scratch.replace(path)
                break
            except PermissionError:  # Windows refuses while a reader has the file open
                if not tries_left:
                    raise
                time.sleep(0.05)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text in one piece."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: object) -> None:
    """Write strict JSON in one piece. It is ASCII, which any Windows code page reads right."""
    write_text(path, _json_text(content, "\n") + "\n")


def _json_text(content: object, line_start: str) -> str:
    inner = line_start + " "
    if isinstance(content, list | tuple) and len(content) > _MOST_INDENTED_ITEMS:
        return f"[{inner}{f',{inner}'.join(map(_COMPACT.encode, content))}{line_start}]"
    if isinstance(content, dict) and content and all(isinstance(key, str) for key in content):
        items = (f"{_COMPACT.encode(k)}: {_json_text(v, inner)}" for k, v in content.items())
        return f"{{{inner}{f',{inner}'.join(items)}{line_start}}}"
    return _INDENTED.encode(content).replace("\n", line_start)
