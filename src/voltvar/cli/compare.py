from typing import Annotated

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import show_facts, show_json, show_table, show_warnings
from voltvar.errors import RunError, name_some


def command(
    study: options.StudyFile,
    out: options.OutFolder,
    rules: Annotated[
        str | None, Option(metavar="A,B", help="Only these rows, as in none,curve,central.")
    ] = None,
    sweep: Annotated[
        bool | None,
        Option(
            "--sweep/--no-sweep",
            help="Add runs at several var weights. Default: on for up to 50 DERs, without --rules.",
            show_default=False,
        ),
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Runs at a time. Default: one for each core.")
    ] = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a study under each rule type and baseline."""
    loaded = options.open_study(study, overrides, plugins)
    from voltvar.cli.live import live_view
    from voltvar.results.report.ranking import SHORT_HEADER, cells, verdict
    from voltvar.workflows.compare.comparison import compare_rules

    with live_view() as progress:
        comparison = compare_rules(
            loaded,
            out,
            rules=None if rules is None else rules.split(","),
            sweep=sweep,
            jobs=jobs,
            overwrite=overwrite,
            progress=progress,
        )
    summary, rows = comparison.summary, comparison.rows
    show_warnings(summary["warnings"], summary["notes"])
    if as_json:
        show_json({key: value for key, value in summary.items() if key != "steps_tested"})
    else:
        show_table(SHORT_HEADER, ([name, *cells(row, "-")] for name, row in rows.items()))
        files = {"Table": str(out / "comparison.csv"), "Report": str(out / "report.html")}
        show_facts(f"\n{verdict(summary['results'])}", files.items())
    failed = [name for name, row in rows.items() if row["status"] != "completed"]
    if failed:
        raise RunError(
            f"{len(failed)} of {len(rows)} runs failed: {name_some(failed)}",
            remedy=f"The warnings give the causes, and the logs are in {out / 'logs'}.",
        )
