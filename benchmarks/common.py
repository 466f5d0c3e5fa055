"""What the benchmarks share."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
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


def make_town(homes: int, folder: Path) -> Path:
    """Write a synthetic town with a DER on every home, and return its study."""
    script = reference_study("ieee13").with_name("make_town.py")
    subprocess.run([sys.executable, script, str(homes), folder], check=True)
    return folder / "town.yaml"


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
    with scratch() as folder:
        line = command("run", study, "--out", (keep or folder) / "run", "--json", *options)
        return measured(line, sample_s)


def measured(
    line: Sequence[object], sample_s: float = 0.25, environment: Mapping[str, str] | None = None
) -> Measured:
    """Run a command that prints a summary as JSON."""
    words = list(map(str, line))
    with scratch() as folder, (folder / "summary").open("w+") as out:
        began_s, peak = time.perf_counter(), 0
        process = psutil.Popen(words, stdout=out, stderr=subprocess.DEVNULL, env=environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(sample_s)
        if process.returncode:
            sys.exit(f"This failed: {' '.join(words)}")
        out.seek(0)
        return Measured(json.load(out), time.perf_counter() - began_s, peak / 1e6)
