"""Killing a run at random moments, on both engines, and comparing it once it has resumed."""

import contextlib
import json
import random
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq

from benchmarks.common import Row, command, scratch
from voltvar import Run, load_study, run_study

KILLS = 50
#: Half an hour on synthetic profiles, with every kind of state that a run can have.
STUDY = """
feeder: ieee13
controls: designed
commands: [new storage.battery bus1=671 kv=4.16 kwrated=300 kwhrated=100 state=discharging]
ders:
  - {name: a, bus: "675.1", kw: 500, delay_steps: 2, ride_through: category_iii}
  - {name: b, bus: "611.3", kw: 300, push_delay: 40s, volt_watt: true}
  - {name: c, bus: "646.2", kw: 400, rule: category_b, bias_pu: 0.003}
der_defaults: {noise_pu: 0.001, push_loss: 0.4}
profiles: {load: synthetic, solar: synthetic}
time: {start: "11:55", duration: 30min, step: 5s}
design: {every: 6min, scenarios: 6, iterations: 3}
events:
  - {at: "12:03:20", command: edit vsource.source pu=1.04}
  - {at: "12:08", der: b, rule: incremental}
  - {at: "12:14", der: a, trip: 30s}
"""
VICTIMS = ("feeder", "agent", "designer", "broker", "launcher", "all")


def _alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _cpu_s(processes: Iterable[psutil.Process]) -> float:
    total_s = 0.0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            total_s += process.cpu_times().user
    return total_s


def kill_one(study: Path, out: Path, engine: str, victim: str, after_cpu_s: float) -> float | None:
    """Return how long the processes took to go, or None if the run ended first.

    The moment is counted in CPU time from the first push, so that a busy machine does not shift it.
    """
    line = command("run", study, "--out", out, "--engine", engine)
    launcher = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while not (out / "rules" / "0001.json").exists():
        if launcher.poll() is not None:
            sys.exit("The run ended before it began.")
        time.sleep(0.005)
    family = [launcher, *launcher.children(recursive=True)]
    named = [each for each in family[1:] if f"voltvar.federates.{victim}" in each.cmdline()]
    until_s = _cpu_s(family) + after_cpu_s
    while launcher.poll() is None and _cpu_s(family) < until_s:
        time.sleep(0.005)
    victims = list(filter(_alive, {"launcher": family[:1], "all": family}.get(victim, named)))
    for process in victims:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    killed_s = time.perf_counter()
    while any(map(_alive, family)):
        if time.perf_counter() > killed_s + 120:
            left = [each.cmdline() for each in family if _alive(each)]
            for process in filter(_alive, family):
                process.kill()
            sys.exit(f"Processes were left: {left}")
        time.sleep(0.02)
    gone_s = time.perf_counter() - killed_s
    return gone_s if launcher.wait() and victims else None


def open_every_file(folder: Path) -> None:
    """Raise an error if one is torn."""
    for path in folder.rglob("[!.]*"):
        if path.suffix == ".parquet" and path.is_file():
            pq.read_table(path)
        elif path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".jsonl":
            list(map(json.loads, path.read_bytes().splitlines()))


def difference(run: Run, whole: Run) -> float:
    """Return the largest difference in any number of any table. All else must be the same."""
    worst = 0.0
    for path in whole.path.glob("*.parquet"):
        ours, theirs = pq.read_table(run.path / path.name), pq.read_table(path)
        for name in theirs.column_names:
            one, other = ours[name].to_numpy(), theirs[name].to_numpy()
            if one.dtype == float and one.shape == other.shape:
                gap = abs(np.nan_to_num(one) - np.nan_to_num(other))
                worst = max(worst, gap.max(initial=0))
            elif not np.array_equal(one, other):
                sys.exit(f"{name} differs in {run.path / path.name}.")
    if sorted(map(json.dumps, run.journal)) != sorted(map(json.dumps, whole.journal)):
        sys.exit(f"The journal of {run.path} differs.")
    return worst


def catching_up() -> Row:
    """Time the resume of a run that was killed after its last step, which is the dearest."""
    with scratch() as out:
        run_study(load_study("ieee13", ["time.duration=1min"]), out, engine="local")  # the imports
        began_s = time.process_time()
        run_study("ieee13", out, engine="local", overwrite=True)
        (out / "summary.json").unlink()
        ended_s = time.process_time()
        run_study("ieee13", out, engine="local", resume=True)
        whole_s, resume_s = ended_s - began_s, time.process_time() - ended_s
    return (
        "`--resume` at the last step of the bundled IEEE 13 study, local engine: CPU time",
        f"{resume_s:.1f} s",
        f"the whole run, {whole_s:.1f} s",
        f"{resume_s / whole_s:.2f}",
    )


def each_kill(numbers: Iterable[int]) -> Iterator[tuple[int, float, float]]:
    """Yield the steps on record, how long the processes took to go, and the difference."""
    with scratch() as folder:
        study, out = folder / "study.yaml", folder / "killed"
        study.write_text(STUDY, encoding="utf-8")
        whole = run_study(study, folder / "whole", engine="local")
        began_s = time.process_time()  # of a second run, which has nothing left to import
        run_study(study, folder / "again", engine="local")
        lasts_s = time.process_time() - began_s
        for number in numbers:
            chance, engine = random.Random(number), ("local", "helics")[number % 2]
            victim = "all" if engine == "local" else VICTIMS[number // 2 % len(VICTIMS)]
            gone_s, after_s = None, lasts_s
            while gone_s is None:  # it came too late, so draw an earlier moment
                shutil.rmtree(out, ignore_errors=True)
                after_s = chance.uniform(0, after_s)
                gone_s = kill_one(study, out, engine, victim, after_s)
            open_every_file(out)
            steps = len(pq.read_table(out / "feeder.parquet"))
            # HELICS is slow to start, so only some runs resume on it.
            engine = "helics" if number % 5 == 0 else "local"
            resumed = run_study(study, out, engine=engine, resume=True)
            yield steps, gone_s, difference(resumed, whole)


def measure() -> Iterator[Row]:
    steps, gone_s, differences = zip(*each_kill(range(KILLS)), strict=True)
    yield (
        f"{KILLS} kills, on both engines, at {len(set(steps))} different steps: the largest "
        "difference in any table after `--resume`",
        f"{max(differences):.1g}; all processes gone in {max(gone_s):.1f} s; no file torn",
        "an unbroken run",
        "",
    )
    yield catching_up()
