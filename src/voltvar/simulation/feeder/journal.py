"""The run's journal of pushes, swaps, trips and warnings, as the feeder writes it."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

from voltvar.results.folder import RunFolder


class Journal:
    def __init__(self, folder: RunFolder) -> None:
        self._path = folder / "journal.jsonl"
        kept = folder.journal()
        #: The lines from before a resume, which come again as their steps are taken again.
        self._to_come_again = Counter(json.dumps(entry) for entry in kept)
        self._warned = {entry["text"] for entry in kept if entry["kind"] == "warning"}
        #: The latest push or swap in a few words, for a live view.
        self.last_event = ""

    def note(self, kind: str, time_s: float, **content: Any) -> None:
        """Add a line."""
        line = json.dumps({"kind": kind, "time_s": time_s, **content})
        if self._to_come_again[line]:
            self._to_come_again[line] -= 1
            return
        with self._path.open("ab") as file:
            file.write(line.encode() + b"\n")

    def warn(self, text: str, time_s: float) -> None:
        """Add a warning, unless it has been given already."""
        if text not in self._warned:
            self._warned.add(text)
            self.note("warning", time_s, text=text)
