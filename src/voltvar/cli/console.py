"""What the commands print. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import functools
import json
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import typer

from voltvar.errors import InputError, VoltvarError

#: Set this variable to see the traceback of a fault in voltvar itself.
DEBUG_VARIABLE = "VOLTVAR_DEBUG"
#: What --json has printed. It prints one object, even if the command then fails.
_printed: list[object] = []


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's failures into a message and an exit status."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        def fail(status: int, cause: str) -> typer.Exit:
            if kwargs.get("as_json") and not _printed:
                show_json({"status": "interrupted" if status == 130 else "failed", "error": cause})
            return typer.Exit(status)

        _printed.clear()
        try:
            command(*args, **kwargs)
        except typer.Exit:
            raise
        except KeyboardInterrupt:
            say("Interrupted", "stopped on request.", "yellow")
            raise fail(130, "stopped on request") from None
        except Exception as error:
            if os.environ.get(DEBUG_VARIABLE):
                raise
            say("Error", _explain(error), "red")
            raise fail(2 if isinstance(error, InputError) else 1, _explain(error)) from None

    return wrapper


def _explain(error: Exception) -> str:
    if isinstance(error, VoltvarError):
        return str(error)
    if isinstance(error, OSError):
        return ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    if isinstance(error, MemoryError):
        return "there is not enough memory.\nUse fewer DERs or scenarios."
    return (
        f"{type(error).__name__}: {error}\nThis is a fault in voltvar or in a plugin. "
        f"Set {DEBUG_VARIABLE}=1 to see where."
    )


def say(label: str, text: str, colour: str | None = None) -> None:
    lines = text.split("\n")
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 110) - len(label) - 3
        wrap = textwrap.TextWrapper(max(width, 30), break_long_words=False, break_on_hyphens=False)
        lines = [part for line in lines for part in wrap.wrap(line)]
    body = ("\n" + " " * (len(label) + 2)).join(lines)
    typer.echo(f"{typer.style(label + ':', fg=colour, bold=bool(colour))} {body}", err=True)


def show_warnings(warnings: Iterable[str], notes: Collection[str] = ()) -> None:
    """Print warnings. Those that are also ``notes`` only say what was inferred, and come first."""
    for text in notes:
        say("Note", text)
    for text in warnings:
        if text not in notes:
            say("Warning", text, "yellow")


def show_json(content: object) -> None:
    _printed.append(content)
    print(json.dumps(content, indent=1))


def show_facts(title: str, facts: Iterable[tuple[str, str]]) -> None:
    rows = list(facts)
    width = max((len(label) for label, _ in rows), default=0)
    typer.secho(title, bold=True)
    for label, value in rows:
        print(f"  {label:<{width}}  {value}")


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table whose first column is names, and whose others are numbers."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    for line in lines:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        typer.secho("  ".join(["", line[0].ljust(widths[0]), *cells[1:]]), bold=line is header)
