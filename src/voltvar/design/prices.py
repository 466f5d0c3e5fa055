"""What losses, tap operations and time out of range are worth, in the cost's own pu².

Each is a share of the cost with no vars, so that a weight of 1 means the same on any feeder.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.study.design_options import DesignOptions

#: 1% of the losses with no vars is worth this many percent of the cost with no vars.
_LOSS_SHARE = 1.0
#: One operation an hour is worth this share of the cost with no vars.
_OPERATION_SHARE = 0.004
_LEAST_ERROR_PU = 0.002  # taps of 0.00625 pu leave this much, however light the load


@dataclass(frozen=True)
class Prices:
    per_loss_kw: float
    per_operation: float  # of one in each design period
    usual_operation: float  # the same at a weight of 1
    out_of_range: float  # for the whole period

    @classmethod
    def of(cls, problem: Problem, options: DesignOptions) -> Prices:
        """Return the prices for these scenarios, with the devices where they stand."""
        cost = float(np.square(problem.v0 - options.target_pu).sum(axis=1).mean())
        cost = max(cost, problem.v0.shape[1] * _LEAST_ERROR_PU**2)
        loss_kw = float(problem.losses.kw0.mean()) if problem.losses else 0.0
        weights = options.objective
        operation = _OPERATION_SHARE * cost * 3600 / options.every_s
        return cls(
            per_loss_kw=weights.loss_weight * _LOSS_SHARE * cost / loss_kw if loss_kw > 0 else 0.0,
            per_operation=weights.tap_weight * operation,
            usual_operation=operation,
            out_of_range=cost,
        )
