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
        files = {key: list(map(str, getattr(done, key))) for key in ("files", "model_files")}
        show_json({**files, "warnings": list(done.warnings)})
    else:
        count = len(done.files)
        print(f"Wrote {done.files[0]}" if count == 1 else f"Wrote {count} files to {out}")
        if done.model_files:
            print(f"OpenDER also needs each DER's file in {done.model_files[0].parent}")
