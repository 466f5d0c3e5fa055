"""The watts lost in the feeder's lines and transformers."""

from __future__ import annotations

from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, Review
from voltvar.design.prices import Prices
from voltvar.design.product import quadratic
from voltvar.errors import InputError
from voltvar.study.design_options import DesignOptions


class NetworkLosses(Objective):
    """Vars that neighbours pass between them cost losses and buy no voltage, so they stop."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        if scenarios.losses is None:
            raise InputError(
                "the problem does not know the feeder's losses",
                place="design.objective.loss_weight",
                remedy="Set the weight to 0, or design from a study with an OpenDSS model.",
            )
        self._losses = scenarios.losses
        self._no_vars_kw = float(scenarios.losses.kw0.mean())
        self._price = Prices.of(scenarios, options).per_loss_kw

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.loss_weight > 0

    def _kw(self, q_kvar: Tensor) -> Tensor:
        added = quadratic(self._losses.hessian, self._losses.slopes, q_kvar) / len(q_kvar)
        return (self._no_vars_kw + added).clamp(min=0)

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._price * self._kw(q_kvar)

    def review(self, q_kvar: Tensor) -> Review:
        details = {"loss_kw": float(self._kw(q_kvar)), "loss_kw_no_control": self._no_vars_kw}
        return Review(details=details)
