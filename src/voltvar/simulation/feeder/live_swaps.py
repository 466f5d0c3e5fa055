"""Live swaps. A request is a file in the run folder, and so is its answer."""

from __future__ import annotations

import json
import time
import uuid
from pathlib import Path
from typing import Any

from voltvar.files import write_json
from voltvar.results.folder import RUN_FORMAT, RunFolder

_LOOK_EVERY_S = 0.05


def post_request(folder: RunFolder, der: str, rule: str) -> Path:
    """Ask a live run for a swap, and return where its answer will be."""
    path = folder / "swaps" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.request"
    write_json(path, {"format": RUN_FORMAT, "der": der, "rule": rule})
    return path.with_suffix(".json")


def made_swaps(folder: RunFolder) -> list[dict[str, Any]]:
    """Return the live swaps that were made, which a resumed run makes again at the same times."""
    answers = (json.loads(p.read_bytes()) for p in sorted((folder / "swaps").glob("[0-9]*.json")))
    return [answer for answer in answers if "time_s" in answer]


class Inbox:
    """The run's side."""

    def __init__(
        self, folder: RunFolder, der_names: list[str], rule_names: tuple[str, ...]
    ) -> None:
        self._folder, self._rule_names = folder / "swaps", rule_names
        self._index = {name: i for i, name in enumerate(der_names)}
        self._next_look_s = 0.0

    def take(self, time_s: float) -> list[tuple[int, str]]:
        """Return the DER and rule type of each new request, and answer that it holds from now."""
        if time.monotonic() < self._next_look_s:
            return []
        self._next_look_s = time.monotonic() + _LOOK_EVERY_S
        swaps = []
        for path in sorted(self._folder.glob("*.request")):
            try:
                request = json.loads(path.read_bytes())
                der, rule = self._index[request["der"]], request["rule"]
                self._rule_names.index(rule)
                answer = {"der": request["der"], "rule": rule, "time_s": time_s}
                swaps.append((der, rule))
            except (OSError, ValueError, KeyError, TypeError):
                answer = {"error": "it does not name a DER and a rule type of this run"}
            write_json(path.with_suffix(".json"), {"format": RUN_FORMAT, **answer})
            path.unlink(missing_ok=True)
        return swaps
