"""Closing a run folder, however the run ended, and rewinding one to carry on."""

from __future__ import annotations

import contextlib
import json
import math
from typing import Any

from voltvar.files import write_json, write_text
from voltvar.results import tables
from voltvar.results.diagnostics import diagnose
from voltvar.results.folder import RUN_FORMAT, RunFolder, read_versioned
from voltvar.results.run import Run
from voltvar.results.summary import summarize

_MARGIN_S = 1e-6  # well under the shortest step


def close_run(
    folder: RunFolder, status: str, *, wall_s: float, error: str | None = None, report: bool = True
) -> dict[str, Any]:
    """Even up the tables, write the summary and the report, and return the summary."""
    (folder / ".reserve").unlink(missing_ok=True)  # room for the summary on a full disk
    last_s = tables.last_time_s(folder / "feeder.parquet")
    with contextlib.suppress(OSError):
        for table in ("ders.parquet", "devices.parquet", "curtailment.parquet"):
            tables.cut_from(folder / table, -math.inf if last_s is None else last_s + _MARGIN_S)
    summary = summarize(folder, status, wall_s=wall_s, error=error)
    if status == "completed" and summary["cost"] is None:
        summary.update(status="failed", error="no step converged")
    write_json(folder / "summary.json", summary)
    with contextlib.suppress(OSError):  # on Windows, a waiting `swap` may have it open
        (folder / "live.json").unlink()
    if report:
        from voltvar.results.report import write_run_report  # slow to import, and not always used

        notes = set(summary["notes"])
        found = [text for text in summary["warnings"] if text not in notes]
        try:
            summary["warnings"] = found + diagnose(Run(folder.path)) + summary["notes"]
            write_json(folder / "summary.json", summary)
            write_run_report(Run(folder.path))
        except Exception as failure:  # the record stands without its page
            text = f"report.html could not be made: {failure}. Try `voltvar report`."
            summary["warnings"].insert(0, text)
            write_json(folder / "summary.json", summary)
    return summary


def rewind(folder: RunFolder) -> dict[str, Any] | None:
    """Cut the record back to the last push that it reaches, and return that push's checkpoint."""
    setup = folder.read("run.json")
    folder.make_subfolders()
    last_s = tables.last_time_s(folder / "feeder.parquet")
    next_s = setup["start_s"] if last_s is None else last_s + setup["step_s"]
    checkpoint = None
    for path in sorted((folder / "checkpoints").glob("[0-9]*.json"), reverse=True):
        checkpoint = read_versioned(path, RUN_FORMAT)
        if checkpoint["time_s"] <= next_s + _MARGIN_S:
            break
        checkpoint = None
        path.unlink()
    for entry in ("summary.json", "report.html"):
        (folder / entry).unlink(missing_ok=True)
    from_s = checkpoint["time_s"] if checkpoint else -math.inf
    for table in ("feeder.parquet", "ders.parquet", "devices.parquet", "curtailment.parquet"):
        tables.cut_from(folder / table, from_s - _MARGIN_S)
    version = checkpoint["rules"]["version"] if checkpoint else 0
    for path in (folder / "rules").glob("[0-9]*.json"):
        if int(path.stem) > version:
            path.unlink()
    # The checkpoint already holds its own step's pushes and swaps, so their lines stay.
    kept = [json.dumps(e) + "\n" for e in folder.journal() if e["time_s"] <= from_s + _MARGIN_S]
    write_text(folder / "journal.jsonl", "".join(kept))
    return checkpoint
