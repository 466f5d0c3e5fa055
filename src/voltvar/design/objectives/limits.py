"""A chance constraint: in a stated share of the scenarios, every voltage is inside its limits."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, Review, monitored_names, respond
from voltvar.errors import name_some
from voltvar.study.design_options import DesignOptions, Limits

_BACK_OFF_PU = 0.001  # for the linear model's error
#: Training uses only this part of the allowed failures; the rest is for unseen scenarios.
_SPENT = 0.5
_GROWTH = 8.0


class VoltageLimits(Objective):
    """Penalises the excursions in all but the worst scenarios, harder until the rate is met."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        self._limits = limits = options.objective.limits or Limits()
        self._half_width_pu = (limits.v_max_pu - limits.v_min_pu) / 2
        self._off_centre_pu = scenarios.v0 - (limits.v_max_pu + limits.v_min_pu) / 2
        self._excused = int(_SPENT * (1 - limits.rate) * len(scenarios.v0))
        self._weight = 3.0 * len(scenarios.x)
        self._last_excess = np.inf

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.limits is not None

    def _excursions(self, q_kvar: Tensor) -> Tensor:
        return respond(self.scenarios.x, self._off_centre_pu, q_kvar).abs() - self._half_width_pu

    def _excess(self, q_kvar: Tensor) -> Tensor:
        back_off_pu = min(_BACK_OFF_PU, self._half_width_pu / 4)
        each = (self._excursions(q_kvar) + back_off_pu).relu().square().sum(dim=1)
        return torch.topk(each, len(each) - self._excused, largest=False).values.sum() / len(each)

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._weight * self._excess(q_kvar)

    def tighten(self, q_kvar: Tensor) -> bool:
        failures = int((self._excursions(q_kvar).amax(dim=1) > 0).sum())
        excess, before = float(self._excess(q_kvar)), self._last_excess
        self._last_excess = excess
        # If the last rise did not help, the limit is out of reach, and more would only cost.
        if failures <= self._excused or excess > 0.95 * before:
            return False
        self._weight *= _GROWTH
        return True

    def review(self, q_kvar: Tensor) -> Review:
        limits, outside = self._limits, (self._excursions(q_kvar) > 0).numpy()
        rate = 1 - float(outside.any(axis=1).mean())
        if rate >= limits.rate - 1e-12:
            return Review(details={"limits_rate": rate})
        counts, names = outside.sum(axis=0), monitored_names(self.scenarios)
        nodes = [names[row] for row in np.argsort(-counts, kind="stable") if counts[row]]
        warning = (
            f"The limits of {limits.v_min_pu:g} to {limits.v_max_pu:g} pu cannot be met in "
            f"{100 * limits.rate:g}% of the scenarios: the rules reach {rate:.1%}. "
            f"The voltages outside them are at {name_some(nodes, 8)}."
        )
        return Review((warning,), {"limits_rate": rate, "limits_broken_at": nodes})
