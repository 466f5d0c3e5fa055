"""The command line. Each command imports its workflow only when it runs, so help is quick."""

from __future__ import annotations

import signal
import sys
from typing import Annotated

import typer

from voltvar.cli import (
    check,
    compare,
    demo,
    design,
    export,
    federation,
    init,
    inspect,
    profile,
    report,
    run,
    swap,
    validate,
)
from voltvar.cli.console import guarded

app = typer.Typer(
    help="Design and co-simulate Volt/VAR control on OpenDSS feeders. Start with `voltvar demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = (
    demo, init, inspect, profile, run, swap, compare, validate, report, design, check, export,
    federation,
)  # fmt: skip
for _module in _COMMANDS:
    app.command(_module.__name__.rsplit(".", 1)[1])(guarded(_module.command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"voltvar {version('voltvar')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page lacks some names' letters
            stream.reconfigure(errors="replace")
    # Being told to end closes a run in good order, as Ctrl-C does.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    app(prog_name="voltvar")
