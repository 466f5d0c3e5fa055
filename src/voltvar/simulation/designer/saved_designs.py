"""What training gave, saved so that a resumed run need not train again.

A resumed designer hears the same measurements and poses the same problems as before, which brings
back whatever it remembers. Only training is left out, and only its result is read from here.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from voltvar.errors import InputError, RunError
from voltvar.files import write_json
from voltvar.results.folder import RUN_FORMAT, RunFolder, read_versioned
from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.plan import Plan


@dataclass
class Training:
    """One design's training, still to do or recalled."""

    number: int = 0
    #: The earliest step from which the design can hold. If recalled, the one from which it held.
    step: int = 0
    recalled: bool = False
    failure: str = ""
    content: dict[str, Any] | None = None

    def result(self, train: Callable[[], RuleSet]) -> RuleSet:
        """Return the trained rules, read from their JSON even when new, so both ways agree."""
        if not self.recalled:
            self.content = json.loads(json.dumps(train().to_dict()))
        elif self.failure:
            raise RunError("it failed before the run was resumed")
        return RuleSet.from_dict(self.content)


class SavedDesigns:
    """The folder ``checkpoints/designs``, with a file for each request."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._folder = plan, RunFolder(plan.out) / "checkpoints" / "designs"
        self._count, self._recalling = 0, True

    def training(self, request: Request) -> Training:
        """Return the next request's training: recalled, if its result is on record."""
        plan, number = self._plan, self._count
        self._count += 1
        if self._recalling:
            with contextlib.suppress(InputError):  # a fast run trains it again, to the same result
                saved = read_versioned(self._folder / f"{number:06d}.json", RUN_FORMAT)
                if saved["step"] < plan.resume_step and saved["due_step"] == request.from_step:
                    return Training(number, saved["step"], True, saved["failure"], saved["rules"])
            self._forget_from(number)
        # In real time, one that was due in the record and is not in it was late.
        late = plan.is_paced(request.from_step) and request.positions is not None
        return Training(number, max(request.from_step, plan.resume_step if late else 0))

    def save(self, training: Training, request: Request, step: int, failure: str) -> None:
        """Save how a design ended, before anything depends on it."""
        if training.recalled:
            return
        content = {
            "format": RUN_FORMAT,
            "due_step": request.from_step,
            "step": step,
            "failure": failure,
            "rules": None if failure else training.content,
        }
        with contextlib.suppress(OSError):  # it is the feeder that reports a full disk
            self._folder.mkdir(parents=True, exist_ok=True)
            write_json(self._folder / f"{training.number:06d}.json", content)

    def _forget_from(self, number: int) -> None:
        self._recalling = False
        for path in self._folder.glob("[0-9]*.json"):
            if int(path.stem) >= number:
                path.unlink()
