"""Synthetic towns of up to 10,000 DERs, and ieee8500's design beside release 59fccbc.

``python -m benchmarks.towns`` also draws docs/scale.svg.
"""

import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Measured, Row, make_town, measured, reference_study, scratch
from benchmarks.log_plot import log_plots

ROOT = Path(__file__).resolve().parents[1]
HOMES = (300, 1000, 2500, 5000, 10_000)
PEER = "59fccbc"
#: An hour of measurements, as many rows as a design ever gets, and the design that follows it.
AN_HOUR = ("time.step=5s", "time.duration=3605s")


def timed_run(study: Path, *settings: str, source: Path | None = None) -> Measured:
    """Run a study in a process of its own, with this voltvar or the one in ``source``."""
    environment = {**os.environ, "PYTHONPATH": str(source or "")}
    with scratch() as folder:
        line = [sys.executable, ROOT / "benchmarks" / "timed_run.py", study, folder, *settings]
        result = measured(line, environment=environment)
        result.summary["report_mb"] = (folder / "report.html").stat().st_size / 1e6
        return result


def measure(picture: Path | None = None) -> Iterator[Row]:
    yield from against_the_release()
    with scratch() as folder:
        studies = {homes: make_town(homes, folder / str(homes)) for homes in HOMES}
        runs = {homes: timed_run(study) for homes, study in studies.items()}
        if picture:
            draw(runs, picture)
        for homes, run in runs.items():
            ours, peer = run.summary, runs[1000].summary
            yield (
                f"Five minutes of a town with {homes:,} DERs",
                f"{ours['cpu_s']:.0f} s of CPU, {ours['designs'][0]['cpu_s']:.1f} s of it design; "
                f"{run.peak_mb:,.0f} MB; cost {ours['cost']:.3e}; "
                f"report {ours['report_mb']:.1f} MB",
                f"1,000 DERs, {peer['cpu_s']:.0f} s",
                f"{ours['cpu_s'] / peer['cpu_s']:.1f}",
            )
        homes = HOMES[-1]
        cost = runs[homes].summary["cost"]
        peer_cost = timed_run(studies[homes], "rule=untrained").summary["cost"]
        what = f"Five minutes of a town with {homes:,} DERs: cost"
        yield what, f"{cost:.3e}", f"`untrained`, {peer_cost:.3e}", f"{cost / peer_cost:.2f}"
        hour = timed_run(studies[homes], *AN_HOUR)
        first_s, later_s = (design["cpu_s"] for design in hour.summary["designs"])
        yield (
            f"A later design for {homes:,} DERs, from an hour's measurements",
            f"{later_s:.0f} s of CPU; {hour.peak_mb:,.0f} MB in the run",
            f"the first design, {first_s:.0f} s",
            f"{later_s / first_s:.2f}",
        )


def against_the_release() -> Iterator[Row]:
    with scratch() as folder:
        archive = folder / "peer.zip"
        subprocess.run(["git", "archive", "-o", archive, PEER, "src"], cwd=ROOT, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        for rule in ("accelerated", "curve"):
            settings = (f"rule={rule}", "time.duration=10s")
            ours, peer = (
                timed_run(reference_study("ieee8500"), *settings, source=source).summary["designs"][
                    0
                ]
                for source in (None, folder / "src")
            )
            text = "{cpu_s:.1f} s of CPU, held-out objective {objective:.4f}"
            yield (
                f"ieee8500: a whole design of `{rule}` rules",
                text.format(**ours),
                f"release {PEER}, {text.format(**peer)}",
                f"{ours['cpu_s'] / peer['cpu_s']:.2f}",
            )


def draw(runs: dict[int, Measured], path: Path) -> None:
    times = {
        "Whole run": [run.summary["cpu_s"] for run in runs.values()],
        "First design": [run.summary["designs"][0]["cpu_s"] for run in runs.values()],
    }
    memory = {"Whole run": [run.peak_mb for run in runs.values()]}
    panels = {"CPU time (s)": times, "Peak memory (MB)": memory}
    path.write_text(log_plots("DERs", list(runs), panels), encoding="utf-8", newline="")


if __name__ == "__main__":
    for row in measure(ROOT / "docs" / "scale.svg"):
        print(f"| {' | '.join(row)} |", flush=True)
