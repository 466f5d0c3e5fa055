"""What the benchmarks share."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

#: What was measured, our figure, the peer's, and their ratio.
Row = tuple[str, str, str, str]


def reference_study(name: str) -> Path:
    """Return a study from the reference data, which sits beside the project."""
    path = Path(__file__).resolve().parents[2] / "shared" / "studies" / f"{name}.yaml"
    if not path.exists():
        sys.exit(f"This benchmark needs the reference study {path}.")
    return path


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder).resolve()


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the best of some timings."""
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "voltvar", *map(str, arguments)]


@dataclass(frozen=True)
class Measured:
    summary: dict[str, Any]
    wall_s: float
    peak_mb: float  # of all its processes together


def measured_run(
    study: object, *options: object, sample_s: float = 0.25, keep: Path | None = None
) -> Measured:
    """Run a study as a user would. Its run folder is left in ``keep``, if that is given."""
    with scratch() as folder, (folder / "summary").open("w+") as out:
        began_s, peak = time.perf_counter(), 0
        line = command("run", study, "--out", (keep or folder) / "run", "--json", *options)
        process = psutil.Popen(line, stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(sample_s)
        if process.returncode:
            sys.exit(f"This failed: {' '.join(line)}")
        out.seek(0)
        return Measured(json.load(out), time.perf_counter() - began_s, peak / 1e6)
