"""Spreading a comparison's rows over processes.

Each is a fresh interpreter that imports nothing of the caller's, so a notebook or a script with no
``__main__`` guard is safe on every system, and a crash loses one row only.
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
from voltvar.workflows.compare import row as row_module
from voltvar.workflows.compare.row import CLOSING_S, Row, failure, run_row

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

    def show(names: Sequence[str]) -> None:
        done = len(rows) - len(waiting) - len(running) - len(here)
        progress({"phase": f"{done} of {len(rows)} runs done; running {', '.join(names)}"})

    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                row = waiting.pop(0)
                running[row] = _start(study, row, folder)
            show([row.name for row in running])
            time.sleep(_LOOK_EVERY_S)
            for row in [row for row, child in running.items() if child.status() is not None]:
                yield row, _outcome(running.pop(row))
    finally:
        for child in running.values():
            child.ask_to_stop()
        deadline_s = time.monotonic() + CLOSING_S
        for child in running.values():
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
        "row": asdict(row),
        "out": folder / "runs" / row.name,
    }
    # With -P, a file in the working folder cannot stand in for a module.
    command = [sys.executable, "-P", "-m", row_module.__name__, json.dumps(job, default=str)]
    return Child(row.name, command, folder / "logs" / f"{row.name}.log", broker_key="")


def _outcome(child: Child) -> dict[str, Any]:
    cause = f"its process ended with status {child.status()}. See logs/{child.log.name}."
    return child.said.get("outcome") or failure(cause)
