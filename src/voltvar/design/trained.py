"""What a training method hands back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from voltvar.arrays import Floats
from voltvar.design.settings import Settings
from voltvar.design.trial import Trial


@dataclass(frozen=True)
class Trained:
    """Settings, with the scenarios that they were trained on and any that were held out."""

    settings: Settings[Floats]
    trial: Trial
    held_out: Trial | None
    #: The scenarios as they were measured, unmoved. What the user is told is about these.
    seen: Trial
    warnings: tuple[str, ...]
    details: dict[str, Any]

    def score(self, settings: Settings[Floats]) -> float:
        """Return the study's objective for any settings, on all of those scenarios."""
        trials = [trial for trial in (self.trial, self.held_out) if trial is not None]
        return sum(trial.score(settings) for trial in trials) / len(trials)
