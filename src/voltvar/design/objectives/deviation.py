"""The paper's cost, ``Σ weight (v − target)²``, with weights by node."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective
from voltvar.design.weights import node_weights
from voltvar.study.design_options import DesignOptions


class Deviation(Objective):
    """Expanded as a quadratic in ``q``, so that its work does not grow with the monitored nodes."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        root = np.sqrt(options.objective.deviation_weight * node_weights(scenarios, options))
        x, error_pu = scenarios.x * root[:, None], (scenarios.v0 - options.target_pu) * root
        self._hessian = torch.from_numpy(x.T @ x)
        self._slopes = torch.from_numpy(2 * error_pu @ x)
        self._constant = float(np.square(error_pu).sum())

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.deviation_weight > 0

    def __call__(self, q_kvar: Tensor) -> Tensor:
        change = (torch.addmm(self._slopes, q_kvar, self._hessian) * q_kvar).sum()
        return (change + self._constant).clamp(min=0) / len(q_kvar)
