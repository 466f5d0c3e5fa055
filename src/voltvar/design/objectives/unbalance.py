"""Phase unbalance: negative over positive sequence voltage at the three-phase buses."""

from __future__ import annotations

import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, Review, respond
from voltvar.errors import InputError
from voltvar.study.design_options import DesignOptions

_POWER = 4  # of the squares: standards limit the worst unbalance, so the worst count most


class Unbalance(Objective):
    """A power mean of the squared unbalance over buses and scenarios."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        if scenarios.unbalance is None or not scenarios.unbalance.names:
            raise InputError(
                "the problem has no three-phase bus whose unbalance is known",
                place="design.objective.unbalance_weight",
                remedy="Set the weight to 0, or design from a study of a three-phase feeder.",
            )
        self._channel = scenarios.unbalance
        self._weight = options.objective.unbalance_weight * len(scenarios.x)

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.needs_unbalance

    def _squares(self, q_kvar: Tensor) -> Tensor:
        real, imaginary = respond(self._channel.x, self._channel.base, q_kvar).chunk(2, dim=1)
        return real.square() + imaginary.square()

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._weight * torch.pow(
            self._squares(q_kvar).pow(_POWER).mean() + 1e-80, 1 / _POWER
        )

    def review(self, q_kvar: Tensor) -> Review:
        return Review(details={"worst_unbalance": float(self._squares(q_kvar).max().sqrt())})
