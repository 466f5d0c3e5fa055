from enum import StrEnum
from typing import Annotated

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import show_json, show_warnings


class Format(StrEnum):
    epri = "epri"
    opendss = "opendss"
    sunspec = "sunspec"
    csv = "csv"


def command(
    rules: options.RulesFile,
    format: Annotated[Format, Option(help="Only csv can hold incremental rules.")],
    out: options.OutFolder,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write rules as settings for other tools."""
    from voltvar.workflows.exporting import export_rules

    options.load_plugins(plugins)
    done = export_rules(rules, out, format=format.value, overwrite=overwrite)
    show_warnings(done.warnings)
    if as_json:
        show_json({"files": [str(file) for file in done.files], "warnings": list(done.warnings)})
    else:
        count = len(done.files)
        print(f"Wrote {done.files[0]}" if count == 1 else f"Wrote {count} files to {out}")
