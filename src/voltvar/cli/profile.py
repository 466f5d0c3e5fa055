from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from voltvar.cli import options
from voltvar.cli.console import show_facts, show_json, show_warnings
from voltvar.clock import format_time
from voltvar.errors import InputError

_PLOT_WIDTH, _PLOT_HEIGHT = 72, 9


def command(
    subject: Annotated[
        Path, Argument(metavar="FILE_OR_STUDY", help="A meter or weather file, or a study.")
    ],
    solar: Annotated[bool, Option("--solar", help="Read a file as solar, not as load.")] = False,
    overrides: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A file's key, as in unit=kwh, or a study's."),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help="Also write a page (.html) with a plot.")
    ] = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Show how a load or solar file is understood, with a plot."""
    if out and (out.suffix.lower() not in (".html", ".htm") or (out.exists() and not overwrite)):
        cause = "is there already" if out.suffix.lower() in (".html", ".htm") else "is not .html"
        raise InputError(cause, file=out, remedy="Name a new .html file, or give --overwrite.")
    from voltvar.workflows import previewing
    from voltvar.workflows.common import is_study_file

    if is_study_file(subject):
        summaries = previewing.preview_study(options.open_study(subject, overrides, plugins))
    else:
        summaries = previewing.preview_file(subject, "solar" if solar else "load", overrides or ())
    for summary in summaries:
        show_warnings(summary["warnings"], summary["notes"])
        if not as_json:
            show_facts(f"{summary['file']}, as {summary['role']}", summary["facts"].items())
            show_facts("Columns", summary["columns"])
            _show_plot(summary["plot"])
    if out:
        previewing.write_preview(subject.name, summaries, out)
    if as_json:
        show_json({"profiles": summaries, "report": out and str(out)})
    elif out:
        print(f"Report: {out}")


def _show_plot(plot: dict[str, Any]) -> None:
    """Draw in plain characters, which every console has."""
    import numpy as np

    times_s = np.array(plot["times_s"])
    edges_s = np.linspace(times_s[0], times_s[-1], _PLOT_WIDTH)
    cells = np.abs(times_s[:, None] - edges_s).argmin(axis=1)
    low, high = (np.interp(edges_s, times_s, plot[key]) for key in ("low", "high"))
    np.minimum.at(low, cells, plot["low"])
    np.maximum.at(high, cells, plot["high"])
    levels = np.linspace(max(high.max(), 0), min(low.min(), 0), _PLOT_HEIGHT)
    half = (levels[0] - levels[1]) / 2
    print(f"The {plot['of']} of its series ({plot['unit']})")
    for row, level in enumerate(levels if half else levels[:1]):
        marks = np.where((low <= level + half) & (high >= level - half), "*", " ")
        label = f"{level:,.4g}" if row % 4 == 0 else ""
        print(f"{label:>10} |{''.join(marks).rstrip()}")
    first, last = (format_time(round(max(time_s, 0))) for time_s in times_s[[0, -1]])
    print(f"{'':>10} +{'-' * _PLOT_WIDTH}\n{'':>12}{first}{last:>{_PLOT_WIDTH - len(first)}}")
