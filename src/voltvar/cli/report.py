from pathlib import Path
from typing import Annotated

from typer import Argument

from voltvar.cli import options
from voltvar.cli.console import show_json


def command(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The folder of a run, a comparison or a validation.")
    ],
    as_json: options.AsJson = False,
) -> None:
    """Write a folder's report.html again."""
    from voltvar.workflows.reporting import write_report

    path = write_report(folder)
    if as_json:
        show_json({"report": str(path)})
    else:
        print(f"Wrote {path}")
