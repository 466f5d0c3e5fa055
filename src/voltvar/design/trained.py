"""What a training method hands back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from voltvar.arrays import Floats
from voltvar.design.scenario_set import ScenarioSet
from voltvar.design.settings import Settings


@dataclass(frozen=True)
class Trained:
    """Settings, with the scenarios that they were trained on and any that were held out."""

    settings: Settings[Floats]
    training: ScenarioSet
    held_out: ScenarioSet | None
    #: The scenarios as they were measured, unmoved. What the user is told is about these.
    seen: ScenarioSet
    warnings: tuple[str, ...]
    details: dict[str, Any]

    def score(self, settings: Settings[Floats]) -> float:
        """Return the study's objective for any settings, on all of those scenarios."""
        sets = [training for training in (self.training, self.held_out) if training is not None]
        return sum(training.score(settings) for training in sets) / len(sets)
