"""What losses, tap operations and time out of range are worth, in the cost's own pu².

Each is a share of the cost with no vars, so that a weight of 1 means the same on any feeder.
Designed devices are taken to be at their best for that cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.study.design_options import DesignOptions

#: One operation an hour is worth this share of the cost with no vars.
_OPERATION_SHARE = 0.004
_FAINTEST_MOVE = 0.02  # of the strongest device's effect
_LEAST_ERROR_PU = 0.002  # taps of 0.00625 pu leave this much, however light the load


@dataclass(frozen=True)
class Prices:
    per_loss_kw: float
    per_operation: float  # of one in each design period
    usual_operation: float  # the same at a weight of 1
    out_of_range: float  # for the whole period

    @classmethod
    def of(cls, problem: Problem, options: DesignOptions) -> Prices:
        """Return the prices for these scenarios."""
        error_pu = problem.v0 - options.target_pu
        least = error_pu.shape[1] * _LEAST_ERROR_PU**2
        cost = cost_at_best = max(float(np.square(error_pu).sum(axis=1).mean()), least)
        if problem.devices is not None and len(problem.devices.designed):
            # A price must not rise because a tap is yet to move. Where loads fall with voltage, a
            # dear kW would otherwise buy its savings by leaving customers low.
            per_step = problem.devices.v_per_step[:, problem.devices.designed]
            steps = np.linalg.lstsq(per_step, error_pu.T, rcond=_FAINTEST_MOVE)[0]
            cost, cost_at_best = (
                max(float(np.square(error_pu - (per_step @ each).T).sum(axis=1).mean()), least)
                for each in (steps.mean(axis=1, keepdims=True), steps)
            )
        loss_kw = float(problem.losses.kw0.mean()) if problem.losses else 0.0
        weights = options.objective
        operation = _OPERATION_SHARE * cost * 3600 / options.every_s
        return cls(
            per_loss_kw=weights.loss_weight * cost_at_best / loss_kw if loss_kw > 0 else 0.0,
            per_operation=weights.tap_weight * operation,
            usual_operation=operation,
            out_of_range=cost,
        )
