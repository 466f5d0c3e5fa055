"""Scenarios with an objective: settings in, one differentiable number out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem, var_range
from voltvar.arrays import Floats
from voltvar.design.implicit_layer import fixed_point
from voltvar.design.objectives import Objective
from voltvar.design.rollout import LinearLoop, rollout
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.matrices import for_training
from voltvar.rules import Parameters


class ScenarioSet:
    """With ``steps`` of 1 every scenario is an equilibrium.

    With more, the scenarios are windows of a time series, ordered by step and then by window.
    Each window starts at rest, and the rules then run through it. ``seed`` draws the noise on
    what they read.
    """

    def __init__(
        self,
        task: DesignTask,
        scenarios: Problem,
        kinds: Sequence[type[Objective]],
        steps: int = 1,
        seed: int = 0,
    ) -> None:
        self.scenarios, self.steps = scenarios, steps
        self.terms = [kind(scenarios, task.options) for kind in kinds]
        self._solver = task.solver.another()
        shape = (steps, -1, len(task.initial))
        least_kvar, most_kvar = (side.reshape(shape) for side in var_range(scenarios))
        unequal = bool((least_kvar != -most_kvar).any())
        limited = unequal or scenarios.kvar_available is not None
        v0_der, self._fixed_kvar = scenarios.v0_der, scenarios.fixed_kvar
        if self._fixed_kvar is not None:
            v0_der = v0_der + self._fixed_kvar @ scenarios.x_der.T
        v0_der = v0_der.reshape(shape)
        if scenarios.noise_pu is not None and steps > 1:
            noise_pu = scenarios.noise_pu * np.random.default_rng(seed).normal(size=v0_der.shape)
            noise_pu[0] = 0.0  # the first step is the rest from which a window starts
            v0_der = v0_der + noise_pu
        lag = Parameters(task.initial, task.step_s).lag
        self._loop = LinearLoop(
            x=for_training(scenarios.x_der),
            v0_der=v0_der,
            kvar_available=np.array(most_kvar) if limited else None,
            kvar_absorb_available=-least_kvar if unequal else None,
            is_curve=task.is_curve,
            lag=np.where(task.is_curve, lag, 1.0),
            delay_steps=np.array([inverter.delay_steps for inverter in task.inverters]),
        )

    def setpoints(self, settings: Settings[Tensor]) -> Tensor:
        """Return the vars delivered, scenarios × DERs."""
        loop, limit = self._loop, settings.q_max_kvar

        def within(series: Floats) -> Tensor:
            available = torch.from_numpy(series[0])
            return torch.where(limit <= available, limit, available)

        q_kvar = fixed_point(
            self._solver,
            torch.from_numpy(loop.v0_der[0]),
            *settings[:3],
            limit if loop.kvar_available is None else within(loop.kvar_available),
            None if loop.kvar_absorb_available is None else within(loop.kvar_absorb_available),
        )
        if self.steps > 1:
            q_kvar = rollout(loop, settings, q_kvar).flatten(end_dim=1)
        return q_kvar if self._fixed_kvar is None else q_kvar + torch.from_numpy(self._fixed_kvar)

    def value(self, q_kvar: Tensor) -> Tensor:
        """Return the objective of some setpoints."""
        first, *others = (term(q_kvar) for term in self.terms)
        return sum(others, first)

    def outcome(self, settings: Settings[Floats]) -> Tensor:
        """Return the vars delivered under finished settings."""
        return self.setpoints(Settings(*(torch.from_numpy(values) for values in settings)))

    def score(self, settings: Settings[Floats]) -> float:
        """Return the objective of finished settings."""
        return float(self.value(self.outcome(settings)))
