"""Several feeders, each under its own sub-broker, kept in step by one transmission federate."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.common import Row, scratch
from voltvar import load_study, write_federation
from voltvar.launch.addresses import LOOPBACK, free_port
from voltvar.launch.configs import python_module

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "transmission"
FEEDER_STEPS = 2000  # shared out, so that each federation runs for about as long
# One brief design, so that the designer holds torch as in any study, and then only stepping.
OVERRIDES = ("time.step=1s", "design.iterations=2", "design.scenarios=8", "design.dynamics=false")


def measure() -> Iterator[Row]:
    alone_rate, alone_mb = first = _federation(1)
    for count in (1, 2, 4, 8):
        rate, memory_mb = first if count == 1 else _federation(count)
        what = f"{count} × IEEE 13 under sub-brokers"
        yield (
            f"{what}: steps a second",
            f"{rate:,.0f}, or {count * rate:,.0f} feeder steps",
            f"{alone_rate:,.0f} with one feeder",
            f"{count * rate / alone_rate:.2f}",
        )
        yield (
            f"{what}: memory for each feeder",
            f"{memory_mb:,.0f} MB",
            f"{alone_mb:,.0f} MB with one feeder",
            f"{memory_mb / alone_mb:.2f}",
        )


def _federation(count: int) -> tuple[float, float]:
    """Return the federation's steps a second, and the MB that one feeder's processes take."""
    port, prefixes = free_port(), [f"f{number}_" for number in range(count)]
    root, steps = f"{LOOPBACK}:{port}", FEEDER_STEPS // count
    with scratch() as folder, contextlib.ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("ab"))

        def start(*command: object) -> psutil.Popen:
            process = psutil.Popen([*map(str, command)], stdout=log, stderr=log)
            stack.callback(_end, process)
            return process

        results: list[Path] = []
        runners = []
        broker = python_module("broker", f"--federates={3 * count + 1}", f"--port={port}")
        everyone = [start(*broker)]
        for prefix in prefixes:
            own = (f"time.duration={steps}s", f"federation.prefix={prefix}")
            study = load_study(EXAMPLE / "north.yaml", [*OVERRIDES, *own])
            written = write_federation(study, folder / prefix, parent=root)
            results += written.results
            runners.append(
                start(sys.executable, "-m", "helics.cli", "run", "--path", written.runner)
            )
        timing = ("--step=1", f"--steps={steps}")
        everyone += [
            *runners,
            start(sys.executable, EXAMPLE / "transmission.py", root, *prefixes, *timing),
        ]

        memory_mb = 0.0
        while any(process.poll() is None for process in everyone):
            if any(process.poll() for process in everyone):
                output = (folder / "log").read_text(errors="replace")
                sys.exit(f"The federation of {count} feeders failed:\n{output}")
            # Once, when every feeder is stepping: reading it slows the processes down.
            if not memory_mb and all(any((each / "rules").iterdir()) for each in results):
                memory_mb = sum(map(_own_mb, runners)) / count
            time.sleep(0.1)
        # The first rules are saved at the first step, and the table's last part after the last.
        began_s = max((each / "rules" / "0001.json").stat().st_mtime for each in results)
        parts = [part for each in results for part in (each / "feeder.parquet").iterdir()]
        return steps / (max(part.stat().st_mtime for part in parts) - began_s), memory_mb


def _own_mb(runner: psutil.Process) -> float:
    """Libraries that processes share count in part where the system can tell, and else in full."""
    memories = [child.memory_full_info() for child in runner.children(recursive=True)]
    return sum(getattr(memory, "pss", memory.rss) for memory in memories) / 1e6


def _end(process: psutil.Popen) -> None:
    if process.poll() is None:
        for each in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()
