"""The operations of regulators that keep their own settings, which wear their contacts."""

from __future__ import annotations

from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective
from voltvar.design.objectives.regulators import Relays, heeds_regulators
from voltvar.design.prices import Prices
from voltvar.study.design_options import DesignOptions

#: A tap that the scenarios spread by a step moves about this often, as clouds and loads pass.
_SWINGS_PER_S = 20 / 3600
_ROUNDING_STEPS = 0.1  # rounds the corner of the absolute value, for the line search


class TapWear(Objective):
    """The steps to where each tap rests on average, and those back and forth about that."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        self._relays, self._swings = Relays(scenarios), max(_SWINGS_PER_S * options.every_s, 2)
        price = Prices.of(scenarios, options).per_operation
        self._price = options.objective.regulator_weight * price

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        known = heeds_regulators(problem, options) and problem.devices is not None
        return known and options.objective.tap_weight > 0

    def __call__(self, q_kvar: Tensor) -> Tensor:
        steps = self._relays.tap_steps(q_kvar)
        rest = steps.mean(dim=0)
        swinging = _size(steps - rest).mean(dim=0)
        return self._price * (_size(rest) + self._swings * swinging).sum()


def _size(steps: Tensor) -> Tensor:
    return (steps.square() + _ROUNDING_STEPS**2).sqrt() - _ROUNDING_STEPS
