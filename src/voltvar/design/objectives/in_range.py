"""Time out of range, on a feeder whose regulators or capacitors act.

Their own set points can hold customers near a limit. Vars that lower the cost then move the taps,
and take the voltages nearest the regulator over it. Designed taps rest through a cloud, so there
the rules must leave room for its edges.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, respond
from voltvar.design.objectives.regulators import Relays, heeds_regulators
from voltvar.design.prices import Prices
from voltvar.design.product import times
from voltvar.matrices import dense
from voltvar.study.design_options import DesignOptions

_MOST_WATCHED = 150  # voltages: those that come nearest a limit with no vars
_BACK_OFF_PU = 0.004  # a tap may be a step from where its relay alone would put it
_WIDTH_PU = 0.015  # over which a scenario goes from in range to wholly out


class InRange(Objective):
    """A smooth share of the scenarios in which some voltage is outside the study's range."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        devices = scenarios.devices
        assert devices is not None
        low_pu, high_pu = devices.range_pu
        self._relays = Relays(scenarios) if heeds_regulators(scenarios, options) else None
        self._price = Prices.of(scenarios, options).out_of_range
        self._free_pu = (high_pu - low_pu) / 2 - _BACK_OFF_PU
        off_centre_pu = scenarios.v0 - (high_pu + low_pu) / 2
        rows = np.argsort(-abs(off_centre_pu).max(axis=0), kind="stable")[:_MOST_WATCHED]
        self._x, self._off_centre_pu = dense(scenarios.x[rows]), off_centre_pu[:, rows]
        self._v_per_step = devices.v_per_step[np.ix_(rows, devices.following)]

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        if problem.devices is None or options.objective.limits is not None:
            return False
        return len(problem.devices.designed) > 0 or heeds_regulators(problem, options)

    def __call__(self, q_kvar: Tensor) -> Tensor:
        off_pu = respond(self._x, self._off_centre_pu, q_kvar)
        if self._relays:
            off_pu = off_pu + times(self._v_per_step, self._relays.tap_steps(q_kvar))
        excess = (off_pu.abs() - self._free_pu).relu().square().sum(dim=1) / _WIDTH_PU**2
        return self._price * torch.log1p(excess).mean()
