"""A chance constraint: in a stated share of the scenarios, every voltage is inside its limits."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.objectives.base import Objective, Review, respond
from voltvar.design.settings import Settings
from voltvar.design.weights import monitored_names
from voltvar.errors import name_some
from voltvar.study.design_options import DesignOptions, Limits

_BACK_OFF_PU = 0.003  # for the linear model's error, and for scenarios that were not seen
#: Training uses only this part of the allowed failures; the rest is for unseen scenarios.
_SPENT = 0.5
_FIRMNESS = 10.0
_GROWTH = 5.0
_HOPELESS = 0.9
_RESTRAINT = 30.0
_REACH = 0.6  # of the way to a limit, which leaves room for the nodes beyond the DER


class VoltageLimits(Objective):
    """Penalises the excursions in all but the worst scenarios, harder until the rate is met."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        self._limits = limits = options.objective.limits or Limits()
        self._half_width_pu = (limits.v_max_pu - limits.v_min_pu) / 2
        self._centre_pu = (limits.v_max_pu + limits.v_min_pu) / 2
        self._off_centre_pu = scenarios.v0 - self._centre_pu
        self._back_off_pu = min(_BACK_OFF_PU, self._half_width_pu / 4)
        self._excused = int(_SPENT * (1 - limits.rate) * len(scenarios.v0))
        self._weight = _FIRMNESS * len(scenarios.x) * (1 + options.objective.var_weight)

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return options.objective.limits is not None

    def _excursions(self, q_kvar: Tensor) -> Tensor:
        return respond(self.scenarios.x, self._off_centre_pu, q_kvar).abs() - self._half_width_pu

    def _excess(self, q_kvar: Tensor) -> Tensor:
        squares = (self._excursions(q_kvar) + self._back_off_pu).relu().square().sum(dim=1)
        # The logarithm keeps a scenario that is out of reach from outweighing many that are not.
        each = self._back_off_pu**2 * torch.log1p(squares / self._back_off_pu**2)
        return torch.topk(each, len(each) - self._excused, largest=False).values.sum() / len(each)

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._weight * self._excess(q_kvar)

    def restraint(self, settings: Settings[Tensor]) -> Tensor:
        """Whatever the scenarios showed, a DER gives all it has before its own voltage fails."""
        v_ref, deadband, droop, q_max = settings[:4]
        rating = torch.from_numpy(self.scenarios.kvar_max)
        full_at_pu = (v_ref - self._centre_pu).abs() + deadband + droop * q_max
        late = ((full_at_pu + self._back_off_pu) / self._half_width_pu - _REACH).relu()
        unused = (rating - q_max) / rating.clamp(min=1e-9)
        return _RESTRAINT * (late.square() + unused.square()).mean()

    def tighten(self, q_kvar: Tensor) -> bool:
        worst_pu = self._excursions(q_kvar).amax(dim=1)
        close_calls = int((worst_pu > -0.75 * self._back_off_pu).sum())
        # A limit that fails almost always is out of reach, and pressing harder would only cost.
        if close_calls <= self._excused or (worst_pu > 0).double().mean() > _HOPELESS:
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
