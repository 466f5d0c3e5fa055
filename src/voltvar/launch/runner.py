"""The file that HELICS's own `helics run` reads."""

from __future__ import annotations

import json
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from voltvar.errors import InputError
from voltvar.files import write_text


class Entry(NamedTuple):
    """A process. The runner writes its output to ``<name>.log``."""

    name: str
    command: Sequence[str]
    directory: str = "."  # from the runner file's folder


def write_runner(path: Path, entries: Sequence[Entry]) -> None:
    # The runner splits each command as a POSIX shell would, on Windows too.
    federates = [
        {"name": name, "directory": directory, "host": "localhost", "exec": shlex.join(command)}
        for name, command, directory in entries
    ]
    # In ASCII, since the runner opens it in the system's own encoding.
    write_text(path, json.dumps({"name": "voltvar", "federates": federates}, indent=1) + "\n")


def guest_entry(name: str, command: str | Sequence[str], broker: str) -> Entry:
    """Return the entry of a user's own federate, to be run from the present folder."""
    host, _, port = broker.rpartition(":")
    values = {"python": sys.executable, "broker": broker, "host": host, "port": port}
    words = [
        re.sub(r"\{(python|broker|host|port)\}", lambda match: values[match[1]], word)
        for word in (_split(command) if isinstance(command, str) else command)
    ]
    program = shutil.which(words[0]) if words else None
    if not program:
        raise InputError(
            f"there is no program '{words[0] if words else ''}'",
            place="--with",
            remedy="Start with a program on the path, its own path, or {python} for this Python.",
        )
    # Not resolved: a virtual environment's Python is a link to one without its packages.
    return Entry(name, [str(Path(program).absolute()), *words[1:]], str(Path.cwd()))


def _split(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = ""  # a backslash is part of a Windows path
    try:
        return list(lexer)
    except ValueError as error:
        raise InputError(f"a quote is not closed in: {command}", place="--with") from error
