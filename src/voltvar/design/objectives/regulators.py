"""Regulators that keep their own settings: a tap undoes whatever takes its relay out of band."""

from __future__ import annotations

import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.design.devices.following import FREE_SHARE
from voltvar.design.objectives.base import Objective, respond
from voltvar.design.product import times
from voltvar.design.weights import node_weights
from voltvar.matrices import dense
from voltvar.study.design_options import DesignOptions

_FIRMNESS = 30.0  # against the same deviation at every monitored node


def heeds_regulators(problem: Problem, options: DesignOptions) -> bool:
    """Return whether some regulator keeps its own settings, and the design is to allow for that."""
    active = problem.regulators is not None and len(problem.regulators.half_band_pu) > 0
    return active and options.objective.regulator_weight > 0


class Relays:
    """What the regulators sense under some vars, and where that takes their taps."""

    def __init__(self, scenarios: Problem) -> None:
        assert scenarios.regulators is not None
        self._relay, self._devices = scenarios.regulators.relay, scenarios.devices
        self._x = dense(self._relay.x)
        self._free_pu = torch.from_numpy(FREE_SHARE * scenarios.regulators.half_band_pu)
        if devices := self._devices:
            self._steps_per_pu = devices.steps_per_relay_pu()
            self._room = [torch.from_numpy(end) for end in devices.room(devices.following)]

    def beyond_band_pu(self, q_kvar: Tensor) -> Tensor:
        """Return scenarios × regulators, at the present taps."""
        off_pu = respond(self._x, self._relay.base, q_kvar) - 1
        return off_pu - off_pu.clamp(-self._free_pu, self._free_pu)

    def tap_steps(self, q_kvar: Tensor) -> Tensor:
        """Return the moves that bring each relay back to its band, scenarios × regulators."""
        return times(self._steps_per_pu, self.beyond_band_pu(q_kvar)).clamp(*self._room)


class FollowingTaps(Objective):
    """What the taps' moves add to the cost. Unlike other terms it is below 0 where they help."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        assert scenarios.devices is not None
        self._relays = Relays(scenarios)
        v_per_step = scenarios.devices.v_per_step[:, scenarios.devices.following]
        weights = options.objective.deviation_weight * node_weights(scenarios, options)
        weighted = v_per_step.T * weights
        self._slopes = 2 * (scenarios.v0 - options.target_pu) @ weighted.T
        self._slopes_per_kvar, self._hessian = 2 * weighted @ scenarios.x, weighted @ v_per_step

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return heeds_regulators(problem, options) and problem.devices is not None

    def __call__(self, q_kvar: Tensor) -> Tensor:
        steps = self._relays.tap_steps(q_kvar)
        slopes = respond(self._slopes_per_kvar, self._slopes, q_kvar) + times(self._hessian, steps)
        return (slopes * steps).sum() / len(q_kvar)


class RegulatorBands(Objective):
    """A problem file does not say what a tap does, so its relays are just kept in their bands."""

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        super().__init__(scenarios, options)
        self._relays = Relays(scenarios)
        self._weight = options.objective.regulator_weight * _FIRMNESS * len(scenarios.x)

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        return heeds_regulators(problem, options) and problem.devices is None

    def __call__(self, q_kvar: Tensor) -> Tensor:
        return self._weight * self._relays.beyond_band_pu(q_kvar).square().mean()
