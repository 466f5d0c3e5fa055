"""Killing each process of a run in turn, at random moments, and resuming it."""

import contextlib
import itertools
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
import pyarrow.parquet as pq

from benchmarks.common import Row, command, scratch
from voltvar import load_study, run_study

KILLS, SPEED, STEP_S = 20, 500, 5
OVERRIDES = ["time.start=11:50", "time.duration=80min", "design.every=20min", "design.lead=5min"]


def _alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_one(out: Path, victim: str, after_s: float) -> tuple[float, float]:
    """Return how long the processes took to go, and how much wall time the record lost."""
    options = [word for override in OVERRIDES for word in ("--set", override)]
    line = command("run", "ieee13", "--out", out, "--speed", SPEED, *options)
    launcher = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while not (out / "rules" / "0001.json").exists():
        if launcher.poll() is not None:
            sys.exit("The run ended before it began.")
        time.sleep(0.01)
    began_s = time.perf_counter()
    family = {c.cmdline()[3].rsplit(".", 1)[1]: c for c in launcher.children()}
    family["launcher"] = launcher
    time.sleep(after_s)
    family[victim].kill()
    killed_s = time.perf_counter()
    while any(map(_alive, family.values())):
        time.sleep(0.02)
    gone_s = time.perf_counter() - killed_s
    launcher.wait()
    pq.read_table(out / "ders.parquet")
    recorded_s = len(pq.read_table(out / "feeder.parquet")) * STEP_S / SPEED
    return gone_s, max(killed_s - began_s - recorded_s, 0)


def measure() -> Iterator[Row]:
    study, chance = load_study("ieee13", OVERRIDES), random.Random(0)
    victims = itertools.cycle(["feeder", "agent", "designer", "broker", "launcher"])
    timings, costs = [], []
    with scratch() as folder:
        whole = run_study(study, folder / "whole", engine="local")
        cost = whole.summary["cost"]
        for number in range(KILLS):
            out = folder / str(number)
            timings.append(kill_one(out, next(victims), chance.uniform(0, 6)))
            resumed = run_study(study, out, engine="local", resume=True)
            if not resumed.ders["time_s"].equals(whole.ders["time_s"]):
                sys.exit(f"Resumed run {number} has a gap or a repeated row.")
            costs.append(resumed.summary["cost"])
    gone_s, lost_s = map(max, zip(*timings, strict=True))
    worst = max(costs, key=lambda each: abs(each - cost))
    yield (
        f"{KILLS} kills, each process in turn: worst cost after `--resume`",
        f"{worst:.3e}; all gone in {gone_s:.1f} s; {lost_s:.1f} s of record lost",
        f"unbroken, {cost:.3e}",
        f"{worst / cost:.3f}",
    )
