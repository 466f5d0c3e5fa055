"""The voltages that a transmission simulator gave, saved for a resumed run's recorded steps."""

from __future__ import annotations

import json

from voltvar.files import write_text
from voltvar.results.folder import RunFolder
from voltvar.simulation.setup.plan import Plan


class SourceVoltages:
    """``checkpoints/source_pu.jsonl``: a line with the step and the voltage at each change."""

    def __init__(self, plan: Plan) -> None:
        self._path = RunFolder(plan.out) / "checkpoints" / "source_pu.jsonl"
        lines = self._path.read_text("utf-8").split("\n")[:-1] if self._path.exists() else []
        kept = [line for line in lines if json.loads(line)[0] < plan.resume_step]
        self._path.parent.mkdir(exist_ok=True)
        write_text(self._path, "".join(line + "\n" for line in kept))
        self._changes: dict[int, float | None] = dict(map(json.loads, kept))
        self._resume_step = plan.resume_step if kept else 0  # the first release saved none
        self._last: float | None = None

    def at(self, step: int, v_pu: float | None) -> float | None:
        """Return the voltage that a recorded step had. For a new one, save and return ``v_pu``."""
        if step < self._resume_step:
            self._last = self._changes.get(step, self._last)
        elif v_pu != self._last or not step:
            self._last = v_pu
            with self._path.open("ab") as file:
                file.write(json.dumps([step, v_pu]).encode() + b"\n")
        return self._last
