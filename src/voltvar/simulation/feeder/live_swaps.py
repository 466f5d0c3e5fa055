"""Live swaps. A request is a file in the run folder, and so is its answer."""

from __future__ import annotations

import json
import time
import uuid
from pathlib import Path

from voltvar.files import write_json
from voltvar.results.folder import RUN_FORMAT, RunFolder
from voltvar.simulation.setup.plan import Plan

_LOOK_EVERY_S = 0.05


def post_request(folder: RunFolder, der: str, rule: str) -> Path:
    """Ask a live run for a swap, and return where its answer will be."""
    path = folder / "swaps" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.request"
    write_json(path, {"format": RUN_FORMAT, "der": der, "rule": rule})
    return path.with_suffix(".json")


class Inbox:
    """The run's side. A resumed run makes the swaps that were answered again, at the same steps."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._folder = plan, RunFolder(plan.out) / "swaps"
        self._index = {agent.name: i for i, agent in enumerate(plan.agents)}
        self._next_look_s = 0.0
        self._made: dict[int, list[tuple[int, str]]] = {}
        for path in sorted(self._folder.glob("[0-9]*.json")):
            path.with_suffix(".request").unlink(missing_ok=True)  # if the run was killed between
            answer = json.loads(path.read_bytes())
            if "time_s" in answer:
                swap = self._index[answer["der"]], answer["rule"]
                self._made.setdefault(plan.step_at(answer["time_s"]), []).append(swap)

    def take(self, step: int) -> list[tuple[int, str]]:
        """Return the DER and rule type of each swap for a step, and answer the new requests."""
        swaps = self._made.pop(step, [])
        if step < self._plan.resume_step or time.monotonic() < self._next_look_s:
            return swaps
        self._next_look_s = time.monotonic() + _LOOK_EVERY_S
        for path in sorted(self._folder.glob("*.request")):
            try:
                request = json.loads(path.read_bytes())
                der, rule = self._index[request["der"]], request["rule"]
                self._plan.rule_names.index(rule)
                answer = {"der": request["der"], "rule": rule, "time_s": self._plan.time_s(step)}
                swaps.append((der, rule))
            except (OSError, ValueError, KeyError, TypeError):
                answer = {"error": "it does not name a DER and a rule type of this run"}
            write_json(path.with_suffix(".json"), {"format": RUN_FORMAT, **answer})
            path.unlink(missing_ok=True)
        return swaps
