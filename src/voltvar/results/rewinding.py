"""Making a stopped run's folder ready to carry on."""

from __future__ import annotations

import json
from itertools import pairwise
from typing import Any, NamedTuple

from voltvar.errors import InputError
from voltvar.files import write_json, write_text
from voltvar.results import tables
from voltvar.results.folder import RUN_FORMAT, RunFolder, read_versioned

_MARGIN_S = 1e-6  # well under the shortest step


class Resumption(NamedTuple):
    """The fields of a `Plan` that a resumed run sets."""

    resume_step: int
    paced_steps: tuple[tuple[int, int], ...]
    checkpoint: dict[str, Any] | None


def next_step(folder: RunFolder) -> int:
    """Return the first step that the record lacks."""
    last_s = tables.last_time_s(folder / "feeder.parquet")
    if last_s is None:
        return 0
    setup = folder.read("run.json")
    return int(round((last_s - setup["start_s"]) / setup["step_s"]) + 1)


def refuse_if_past(folder: RunFolder, resume_step: int) -> None:
    """Raise `InputError` if a federation has been run since it was written."""
    if next_step(folder) > resume_step:
        raise InputError(
            "it already holds results",
            file=folder.path,
            remedy="Run `voltvar federation` again, with --resume, --overwrite or another --out.",
        )


def rewind(
    folder: RunFolder, *, engine: str, speed: float | None, from_checkpoint: bool = True
) -> Resumption:
    """Remove what was written for steps that the record lacks. Stopping halfway does no harm.

    The first release saved a checkpoint at each push, and nothing that a replay needs. Its runs
    carry on ``from_checkpoint``, or else are designed and stepped again from the start.
    """
    setup, step = folder.read("run.json"), next_step(folder)
    folder.make_subfolders()
    resumes, speed_before = setup.get("resumes", []), setup["speed"]
    checkpoint = _last_checkpoint(folder, setup["start_s"] + step * setup["step_s"])
    if checkpoint and not from_checkpoint:
        _last_checkpoint(folder, -1.0)
        checkpoint, speed_before = None, None
    elif checkpoint and not resumes:
        step = round((checkpoint["time_s"] - setup["start_s"]) / setup["step_s"])
    for entry in ("summary.json", "report.html"):
        (folder / entry).unlink(missing_ok=True)
    for entry in folder.ENTRIES:  # files that a killed process was writing
        for scratch in (folder.path / f".{entry}.tmp", *(folder / entry).glob("**/.*.tmp")):
            scratch.unlink(missing_ok=True)
    from_s = setup["start_s"] + step * setup["step_s"] - _MARGIN_S
    # The feeder's table goes first, so that a step in it is in the others too.
    for entry in sorted(folder.ENTRIES, key=lambda entry: entry != "feeder.parquet"):
        if entry.endswith(".parquet") and (folder / entry).is_dir():
            tables.cut_from(folder / entry, from_s)
    if checkpoint:  # it already holds its own step's pushes and swaps
        from_s = max(from_s, checkpoint["time_s"] + _MARGIN_S)
    kept = [entry for entry in folder.journal() if entry["time_s"] < from_s]
    write_text(folder / "journal.jsonl", "".join(json.dumps(entry) + "\n" for entry in kept))
    version = max((entry["version"] for entry in kept if entry["kind"] == "push"), default=0)
    for path in (folder / "rules").glob("[0-9]*.json"):
        if int(path.stem) > version:
            path.unlink()
    resumes = [*resumes, {"step": step, "speed_before": speed_before}]
    write_json(folder / "run.json", {**setup, "engine": engine, "speed": speed, "resumes": resumes})
    paced = tuple(
        (begun["step"], ended["step"])
        for begun, ended in pairwise([{"step": 0}, *resumes])
        if ended["speed_before"]
    )
    return Resumption(step, paced, checkpoint)


def _last_checkpoint(folder: RunFolder, time_s: float) -> dict[str, Any] | None:
    """Return the first release's last checkpoint up to a time, and remove the later ones."""
    for path in sorted((folder / "checkpoints").glob("[0-9]*.json"), reverse=True):
        checkpoint = read_versioned(path, RUN_FORMAT)
        if checkpoint["time_s"] <= time_s + _MARGIN_S:
            return checkpoint
        path.unlink()
    return None
