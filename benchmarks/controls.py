"""Regulators, capacitors and inverters together: the tables of docs/controls.md, and their speed.

    python -m benchmarks.controls bundled         # needs nothing outside the repository
    python -m benchmarks.controls hours
    python -m benchmarks.controls day ieee37 ieee123 time.step=30s

After the table's name come any feeders to keep to, and any overrides of the studies.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.common import Row, reference_study, scratch
from voltvar import design_rules, init_study, load_study, run_study

DAY = ("time.start=01:00", "time.duration=22h", "time.step=10s")
LOSSES = "design.objective.loss_weight=1"
SETTINGS = {
    "Own settings, no vars": ("controls=active", "rule=none"),
    "Own settings, Category B curve": ("controls=active", "rule=category_b"),
    "Own settings, designed rules": ("controls=active", LOSSES),
    "Designed settings, no vars": ("controls=designed", "rule=none", LOSSES),
    "Designed settings and rules": ("controls=designed", LOSSES),
}
BUNDLED = ("ieee13", "ieee37")
FEEDERS = {
    "bundled": BUNDLED,
    "hours": ("ieee13", "ieee37", "ieee123", "epri_j1"),
    "day": ("ieee13", "ieee34", "ieee37", "ieee123", "smartds", "ieee8500"),
}


def table(kind: str, feeders: Sequence[str], overrides: Sequence[str]) -> Iterator[str]:
    yield "| Feeder | Control | Cost | Minutes out of range | Tap operations | Losses, kWh |"
    yield "|---|---|---|---|---|---|"
    rows = {name: (*DAY, *changes) for name, changes in SETTINGS.items()}
    if kind == "hours":
        rows = {"Designed settings and rules": ("controls=designed",)}
    elif kind == "day":
        del rows["Own settings, Category B curve"]
    for feeder in feeders:
        for name, changes in rows.items():
            with scratch() as folder:
                file, own = (feeder, []) if kind == "bundled" else study_file(feeder, folder)
                study = load_study(file, [*own, *changes, *overrides])
                summary = run_study(study, folder / "run", engine="local").summary
            banks = summary["capacitor_operations"]
            yield (
                f"| {feeder} | {name} | {summary['cost']:.2e} | "
                f"{summary['minutes_out_of_range']:.1f} | {summary['tap_operations']:,}"
                f"{f', and {banks} of capacitors' if banks else ''} | {summary['loss_kwh']:,.0f} |"
            )


def study_file(feeder: str, folder: Path) -> tuple[Path, list[str]]:
    """Return a reference study and its overrides. That of ieee34 is the one that `init` writes."""
    if feeder != "ieee34":
        return reference_study(feeder), []
    data = reference_study("ieee13").parents[1]
    init_study(data / "feeders" / "ieee" / "34Bus" / "ieee34Mod1.dss", folder / "ieee34.yaml")
    load, solar = (data / "profiles" / name for name in ("homes_1min.csv", "solar_cloudy_1s.csv"))
    return folder / "ieee34.yaml", [
        f"profiles.load={{file: '{load.as_posix()}', unit: peak}}",
        f"profiles.solar={{file: '{solar.as_posix()}', step: 1s, unit: peak}}",
    ]


def measure() -> Iterator[Row]:
    yield design_time()
    overrides = ["controls=designed", LOSSES, "time.start=12:58:50", "time.duration=90s"]
    study = load_study(reference_study("ieee8500"), [*overrides, "time.step=1s"])
    with scratch() as folder:
        summary = run_study(study, folder, realtime=True).summary
    late_push = any("late" in text or "not ready" in text for text in summary["warnings"])
    yield (
        "ieee8500 with designed controls, in real time at 1s",
        f"{summary['late_steps']} of {summary['steps']} steps late; "
        f"{summary['pushes']} pushes{', not all on time' if late_push else ''}",
        "",
        "",
    )


def design_time() -> Row:
    def cpu_s(*overrides: str) -> float:
        study, began_s = load_study(reference_study("ieee123"), overrides), time.process_time()
        design_rules(study, at="12:00")
        return time.process_time() - began_s

    alone_s = min(cpu_s() for _ in range(3))  # the first also imports torch
    joint_s = min(cpu_s("controls=designed", LOSSES) for _ in range(2))
    return (
        "A joint design on ieee123, with losses, in CPU time",
        f"{joint_s:.1f} s",
        f"the rules alone at fixed taps, {alone_s:.1f} s",
        f"{joint_s / alone_s:.2f}",
    )


def main() -> None:
    kind, *rest = sys.argv[1:] or ["bundled"]
    if kind not in FEEDERS:
        sys.exit(f"Choose from: {', '.join(FEEDERS)}")
    feeders = [each for each in rest if "=" not in each] or FEEDERS[kind]
    with threadpool_limits(1):
        for line in table(kind, feeders, [each for each in rest if "=" in each]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
