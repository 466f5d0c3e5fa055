"""How soon the command line answers, and how long the demo takes."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.common import Row, command, scratch, seconds


def _time_s(line: list[str], repeats: int = 5) -> float:
    return seconds(lambda: subprocess.run(line, capture_output=True), repeats)


def measure() -> Iterator[Row]:
    torch_s = _time_s([sys.executable, "-c", "import torch"], 3)
    with scratch() as folder:
        (folder / "bad.yaml").write_text("feeder: ieee13\ndesing: {}\n")
        for what, line, repeats in (
            ("`voltvar --help`", command("--help"), 5),
            ("Refusing a misspelt key", command("run", folder / "bad.yaml", "--out", folder), 5),
            ("`voltvar demo`", command("demo", "--out", folder / "demo"), 1),
        ):
            ours_s = _time_s(line, repeats)
            yield (
                what,
                f"{ours_s:.2f} s",
                f"importing torch, {torch_s:.2f} s",
                f"{ours_s / torch_s:.2f}",
            )
