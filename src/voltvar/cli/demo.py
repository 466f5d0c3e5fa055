from pathlib import Path
from typing import Annotated

from typer import Option

from voltvar.cli import options
from voltvar.cli.run import show_run


def command(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: a new folder, voltvar-demo.")
    ] = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a bundled study: IEEE 13, one federate for each DER."""
    from voltvar.workflows.running import demo_study_file, run_study

    folder, number = out or Path("voltvar-demo"), 1
    while not out and not overwrite and folder.exists():
        number += 1
        folder = Path(f"voltvar-demo-{number}")
    study = options.open_study(demo_study_file(), overrides, None)
    show_run(
        lambda show: run_study(study, folder, overwrite=overwrite, progress=show), folder, as_json
    )
