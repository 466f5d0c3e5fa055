"""Lateness in real time, through a redesign."""

from collections.abc import Iterator

from benchmarks.common import Row, make_town, reference_study, scratch
from benchmarks.exchange import bare_exchange
from voltvar import load_study, run_study

TOWN_HOMES = 10_000
CASES = (
    ("ieee13", "100ms", ["time.start=11:59:20", "time.duration=60s", "design.lead=30s"]),
    ("ieee8500", "1s", ["time.start=12:58:50", "time.duration=90s"]),
    ("town", "1s", ["design.every=4min", "time.duration=250s"]),
)


def measure() -> Iterator[Row]:
    peer_ms = bare_exchange(0.1)["p99_ms"]
    for name, step, overrides in CASES:
        with scratch() as folder:
            path = make_town(TOWN_HOMES, folder) if name == "town" else reference_study(name)
            study = load_study(path, [f"time.step={step}", *overrides])
            summary = run_study(study, folder / "run", realtime=True).summary
        what = f"A town with {TOWN_HOMES:,} DERs" if name == "town" else name
        late_push = any("late" in text or "not ready" in text for text in summary["warnings"])
        yield (
            f"{what} in real time at {step}: 99th-percentile lateness",
            f"{summary['lateness_p99_ms']:.1f} ms; {summary['late_steps']} of {summary['steps']} "
            f"steps late; {summary['pushes']} pushes{', not all on time' if late_push else ''}",
            f"paced bare exchange, {peer_ms:.1f} ms",
            f"{summary['lateness_p99_ms'] / peer_ms:.1f}",
        )
