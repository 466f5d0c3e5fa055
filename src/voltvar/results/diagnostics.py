"""What an engineer would want to be told about a run."""

from __future__ import annotations

from voltvar.results.run import Run


def diagnose(run: Run) -> list[str]:
    return []
