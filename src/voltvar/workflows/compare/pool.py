"""Spreading a comparison's rows over processes.

Each is a fresh interpreter that imports nothing of the caller's, so a notebook or a script with no
``__main__`` guard is safe on every system. It takes one row after another, since starting can take
longer than a row. One whose row fails is replaced, so that a crash loses that row only.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Generator, Sequence
from dataclasses import asdict
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import psutil

from voltvar.launch.children import Child
from voltvar.rules.registry import BUILT_IN, ENTRY_POINT_GROUP, plugin_files, rule_names, rule_type
from voltvar.study.schema import Study
from voltvar.workflows.common import Progress
from voltvar.workflows.compare import worker
from voltvar.workflows.compare.row import Row, failure, run_row

_BYTES_PER_JOB = 2**29
_LOOK_EVERY_S = 0.05


def default_jobs() -> int:
    """Return one for each core that this process may use, as far as the free memory allows."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    return max(min(cores or 1, psutil.virtual_memory().available // _BYTES_PER_JOB), 1)


def run_rows(
    study: Study, rows: Sequence[Row], folder: Path, jobs: int, progress: Progress
) -> Generator[tuple[Row, dict[str, Any]], None, None]:
    """Yield each row with its outcome as it ends. Closing this stops those that still run."""
    unshared = _types_of_this_process()
    written = {study.rule, *(d.rule for d in study.ders or ()), *(e.rule for e in study.events)}
    here = [row for row in rows if unshared & {row.rule, *written}]
    waiting = [row for row in rows if row not in here]
    running: dict[Row, Child] = {}
    idle: list[Child] = []
    started: list[Child] = []

    def show(names: Sequence[str]) -> None:
        done = len(rows) - len(waiting) - len(running) - len(here)
        progress({"phase": f"{done} of {len(rows)} runs done; running {', '.join(names)}"})

    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                row = waiting.pop(0)
                if not idle:
                    started.append(_start(study, row, folder))
                    idle.append(started[-1])
                running[row] = idle.pop()
                out = folder / "runs" / row.name
                running[row].order(row=asdict(row), out=out, log=_log(row, folder))
            show([row.name for row in running])
            time.sleep(_LOOK_EVERY_S)
            for row, child in list(running.items()):
                if outcome := _outcome(row, child, folder):
                    del running[row]
                    if waiting and outcome["figures"]["status"] == "completed":
                        idle.append(child)
                    else:
                        child.end_orders()
                    yield row, outcome
    finally:
        for child in started:
            child.end_orders()
            child.ask_to_stop()
        deadline_s = time.monotonic() + worker.CLOSING_S
        for child in started:
            child.end(deadline_s - time.monotonic())
    while here:
        show([here[0].name])
        row = here.pop(0)
        yield row, run_row(study, row, folder / "runs" / row.name)


def _types_of_this_process() -> set[str]:
    """Return the rule types that no other process can load, such as those of a notebook's cell."""
    installed = {entry.load().name for entry in entry_points(group=ENTRY_POINT_GROUP)}
    files = set(map(str, plugin_files()))
    return {
        name
        for name in set(rule_names()) - set(BUILT_IN) - installed
        if getattr(sys.modules.get(type(rule_type(name)).__module__), "__file__", None) not in files
    }


def _start(study: Study, row: Row, folder: Path) -> Child:
    job = {
        "study": folder / "study.yaml",
        "source": study.source,
        "notes": study.notes,
        "plugins": plugin_files(),
    }
    # With -P, a file in the working folder cannot stand in for a module.
    command = [sys.executable, "-P", "-m", worker.__name__, json.dumps(job, default=str)]
    return Child(row.name, command, _log(row, folder), broker_key="", takes_orders=True)


def _log(row: Row, folder: Path) -> Path:
    return folder / "logs" / f"{row.name}.log"


def _outcome(row: Row, child: Child, folder: Path) -> dict[str, Any] | None:
    """Return None while the row runs."""
    status, said = child.status(), child.said
    if said.get("finished") == row.name:
        return dict(said["outcome"])
    if status is None:
        return None
    return failure(f"its process ended with status {status}. See logs/{_log(row, folder).name}.")
