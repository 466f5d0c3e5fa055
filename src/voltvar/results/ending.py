"""Closing a run folder, however the run ended."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from voltvar.files import write_json
from voltvar.results import tables
from voltvar.results.diagnostics import diagnose
from voltvar.results.folder import RunFolder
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
