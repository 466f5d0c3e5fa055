"""Not fighting active regulators: the voltages that they sense should stay inside their bands."""

from __future__ import annotations

import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, respond
from voltvar.study.design_options import DesignOptions

_FREE_SHARE = 0.6  # of the band; the rest is for what the scenarios did not show
_FIRMNESS = 30.0  # against the same deviation at every monitored node


class RegulatorBands(Objective):
    """Rules that pull a relay out of its band make the tap move, and then pull again."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        assert scenarios.regulators is not None
        self._relay = scenarios.regulators.relay
        self._free_pu = torch.from_numpy(_FREE_SHARE * scenarios.regulators.half_band_pu)
        self._weight = options.objective.regulator_weight * _FIRMNESS * len(scenarios.x)

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        active = problem.regulators is not None and len(problem.regulators.half_band_pu) > 0
        return active and options.objective.regulator_weight > 0

    def __call__(self, q_kvar: Tensor) -> Tensor:
        off_pu = (respond(self._relay.x, self._relay.base, q_kvar) - 1).abs()
        return self._weight * (off_pu - self._free_pu).relu().square().mean()
