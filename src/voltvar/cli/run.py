from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import say, show_facts, show_json, show_warnings
from voltvar.errors import RunError


class Engine(StrEnum):
    helics = "helics"
    local = "local"


def command(
    study: options.StudyFile,
    out: options.OutFolder,
    engine: Annotated[
        Engine, Option(help="local steps the same objects in one process.")
    ] = Engine.helics,
    realtime: options.Realtime = False,
    speed: options.Speed = None,
    resume: Annotated[bool, Option("--resume", help="Carry on a run that was stopped.")] = False,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the co-simulation of a study."""
    loaded = options.open_study(study, overrides, plugins)
    from voltvar.workflows.running import run_study

    show_run(
        lambda progress: run_study(
            loaded,
            out,
            engine="local" if engine is Engine.local else "helics",
            realtime=realtime,
            speed=speed,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        ),
        out,
        as_json,
    )


def show_run(start: Callable[[Any], Any], out: Path, as_json: bool) -> None:
    """Start a run under a live view, and print its summary however it ends."""
    from voltvar.cli.live import live_view
    from voltvar.results.run import Run

    began = False
    try:
        with live_view() as view:

            def progress(state: dict[str, Any]) -> None:
                nonlocal began
                began = began or "phase" not in state
                view(state)

            summary = start(progress).summary
    except (RunError, KeyboardInterrupt):
        if began:
            summary = Run(out).summary
            _show_summary(summary, out, as_json)
            if summary["steps"]:
                say(
                    "Note",
                    "The record so far is kept. Add --resume to carry on.",
                )
        raise
    _show_summary(summary, out, as_json)


def _show_summary(summary: dict[str, Any], out: Path, as_json: bool) -> None:
    show_warnings(summary["warnings"], summary["notes"])
    if as_json:
        show_json(summary)
        return
    facts = []
    if summary["cost"] is not None:
        low_pu, high_pu = summary.get("range_pu", (0.95, 1.05))
        outside = f"{summary['minutes_out_of_range']:.1f} min outside {low_pu:g} to {high_pu:g}"
        facts += [
            ("Cost", f"{summary['cost']:.3e} (mean over steps of the summed squared pu error)"),
            ("Voltage", f"{summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu, {outside}"),
            ("Vars", f"{summary['kvarh']:,.1f} kvarh"),
        ]
        if summary["loss_kwh"] is not None:
            facts.append(("Losses", f"{summary['loss_kwh']:,.1f} kWh"))
            banks = summary.get("capacitor_operations") or 0
            facts.append(
                ("Operations", f"taps: {summary['tap_operations']:,}, capacitors: {banks:,}")
            )
        if summary.get("max_loading_pu"):
            worst = f"{summary['max_loading_pu']:.0%} of the normal rating"
            facts.append(("Loading", f"at most {worst}, in {summary['most_loaded']}"))
    facts.append(("Rules", f"pushes: {summary['pushes']}, swaps: {summary['swaps']}"))
    if summary.get("lateness_p99_ms") is not None:
        late = f"{summary['late_steps']} late steps, 99% began within"
        facts.append(("Real time", f"{late} {summary['lateness_p99_ms']:.1f} ms"))
    facts.append(("Report", str(out / "report.html")))
    steps = f"{summary['steps']:,} steps in {summary['wall_s']:.1f} s"
    show_facts(f"Run {summary['status']}: {steps}", facts)
