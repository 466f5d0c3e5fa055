"""Finding a file from a path that was written on another machine."""

from __future__ import annotations

import unicodedata
from os import PathLike, fspath
from pathlib import Path

from voltvar.errors import InputError, name_some


def find_file(folder: Path, written: str | PathLike[str]) -> Path | None:
    """Return the absolute path of the file that ``written`` names from ``folder``, if it exists.

    Backslashes separate folders, and letter case is ignored where the exact name is not there.
    """
    found = find_path(folder, written)
    return found if found and found.is_file() else None


def find_path(folder: Path, written: str | PathLike[str]) -> Path | None:
    """Like `find_file`, but a folder will also do."""
    text = fspath(written).strip()
    try:
        path = Path(folder, text)
        if not path.exists():
            portable = Path(text.replace("\\", "/"))
            path = Path(folder, portable.expanduser() if text[:2] in ("~/", "~\\") else portable)
        matches = _spellings(path.absolute())
    except (OSError, ValueError, RuntimeError):  # too long, holds a NUL, or no home folder
        return None
    # The last part stays as it is: a linked master file redirects from where the link is.
    found = sorted({match.parent.resolve() / match.name for match in matches})
    if len(found) > 1:
        raise InputError(
            f"'{text}' could be any of {name_some(map(str, found))}",
            remedy="Write the name in the letter case of the one that is meant.",
        )
    return found[0] if found else None


def _spellings(path: Path) -> list[Path]:
    if path.exists():
        return [path]
    matches = [Path(path.anchor)]
    for part in path.parts[1:]:
        matches = [entry for parent in matches for entry in _entries(parent, part)]
    return matches


def _entries(parent: Path, name: str) -> list[Path]:
    if (parent / name).exists():
        return [parent / name]
    if not parent.is_dir():
        return []
    wanted = fold(name)
    return [entry for entry in parent.iterdir() if fold(entry.name) == wanted]


def fold(name: str) -> str:
    """Return a name without its letter case, and with accents in one form. macOS splits them."""
    return unicodedata.normalize("NFC", name).casefold()
