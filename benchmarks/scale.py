"""The 8500-node study as a whole, and how time and memory grow with the number of steps."""

from collections.abc import Iterator

from benchmarks.common import Row, measured_run, reference_study


def measure() -> Iterator[Row]:
    study = reference_study("ieee8500")
    ours, peer = measured_run(study), measured_run(study, "--set", "rule=none")
    for what, unit, a, b in (
        ("time", "{:.0f} s", ours.wall_s, peer.wall_s),
        ("memory of all processes", "{:,.0f} MB", ours.peak_mb, peer.peak_mb),
        ("cost", "{:.3f}", ours.summary["cost"], peer.summary["cost"]),
    ):
        yield (
            f"ieee8500 over HELICS: {what}",
            unit.format(a),
            f"`none`, {unit.format(b)}",
            f"{a / b:.2f}",
        )

    short, long = (
        measured_run("ieee13", "--set", "time.step=1s", "--set", f"time.duration={steps}s")
        for steps in (10_000, 100_000)
    )
    for what, unit, a, b in (
        ("time", "{:.0f} s", long.wall_s, short.wall_s),
        ("memory of all processes", "{:,.0f} MB", long.peak_mb, short.peak_mb),
    ):
        what = f"100,000 steps of IEEE 13 over HELICS: {what}"
        yield what, unit.format(a), f"10,000 steps, {unit.format(b)}", f"{a / b:.2f}"
