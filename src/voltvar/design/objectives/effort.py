"""A price on the vars used, ``Σ |q|``, which is what kvarh counts."""

from __future__ import annotations

from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective
from voltvar.matrices import mean_absolute_column_sum
from voltvar.study.design_options import DesignOptions

_UNIT_PU = 0.01


class Effort(Objective):
    """A weight of 1 prices a kvar at what it saves where every voltage is 0.01 pu off target."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        reach = mean_absolute_column_sum(scenarios.x, scenarios.kvar_max + 1e-300)
        self._price = options.objective.var_weight * 2 * _UNIT_PU * reach

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.var_weight > 0

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._price / len(q_kvar) * q_kvar.abs().sum()
