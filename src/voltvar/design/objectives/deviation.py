"""The paper's cost, ``Σ weight (v − target)²``, with weights by node."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.arrays import Floats
from voltvar.design.objectives.base import Objective
from voltvar.design.product import quadratic
from voltvar.design.weights import node_weights
from voltvar.matrices import Matrix, gram, related_rows_times
from voltvar.study.design_options import DesignOptions


class Deviation(Objective):
    """Expanded as a quadratic in ``q``, so that its work does not grow with the monitored nodes."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        self._weights = options.objective.deviation_weight * node_weights(scenarios, options)

    @cached_property
    def _terms(self) -> tuple[Matrix, Floats, float]:
        x, error_pu = self.scenarios.x, self.scenarios.v0 - self.options.target_pu
        weighted = error_pu * self._weights
        slopes = 2 * related_rows_times(weighted, x)  # windows are drawn from few rows
        return gram(x, self._weights), slopes, float(np.vdot(weighted, error_pu))

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.deviation_weight > 0

    def __call__(self, q_kvar: Tensor) -> Tensor:
        hessian, slopes, constant = self._terms
        return (quadratic(hessian, slopes, q_kvar) + constant).clamp(min=0) / len(q_kvar)
