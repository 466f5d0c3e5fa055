from typing import Annotated, Any

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import show_facts, show_json, show_table, show_warnings
from voltvar.clock import format_time
from voltvar.errors import RunError


def command(
    study: options.StudyFile,
    out: options.OutFolder,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="PU",
            help="Exit 1 if the operating model's error under the rules is above this.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Hold the linear models against nonlinear power flow."""
    loaded = options.open_study(study, overrides, plugins)
    from voltvar.cli.live import live_view
    from voltvar.workflows.validating import validate_models

    with live_view() as progress:
        summary = validate_models(
            loaded, out, tolerance_pu=tolerance, overwrite=overwrite, progress=progress
        ).summary
    show_warnings(summary["warnings"], summary["notes"])
    worst = summary["models"]["operating"]["worst"][0]
    place = f"{worst['error_pu']:.5f} pu, at {worst['node']} at {format_time(worst['time_s'])}"
    if as_json:
        show_json({key: value for key, value in summary.items() if key != "map"})
    else:
        show_table(
            ("Model, case", "max error pu", "mean error pu", "predicted cost", "real cost"),
            (
                _row(f"{name}, {case}", figures)
                for name, model in summary["models"].items()
                for case, figures in (("no control", model["no_control"]), ("designed", model))
            ),
        )
        facts = {
            "Worst error": place,
            "Step response": f"within {summary['step']['max_error_pu']:.5f} pu of the real loop's",
            "Margin": summary["margin"]["description"],
            "Report": str(out / "report.html"),
        }
        title = f"\nThe operating model under the rules, in {summary['scenarios']} scenarios:"
        show_facts(title, facts.items())
    if summary["passed"] is False:
        raise RunError(
            f"the operating model's error is {place}: above the tolerance, {tolerance:g}"
        )


def _row(label: str, figures: dict[str, Any]) -> list[str]:
    errors = (f"{figures[key]:.5f}" for key in ("max_error_pu", "mean_error_pu"))
    return [label, *errors, *(f"{figures[key]:.3e}" for key in ("cost_linear", "cost_nonlinear"))]
