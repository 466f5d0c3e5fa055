"""The optimiser's variables: a box, in which each setting is scaled to its natural size."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.design.ranges import LEAST_WIDTH_PU, MOST_SIGMA_PU, Ranges
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.matrices import is_large

_VOLTAGE_PU = 0.01
_DISTANCE_WEIGHTS = Settings(1.0, 1.0, 0.25, 100.0, 27.0, 30.0)  # weights on the scaled variables
_CURVE_DROOP_SHARE = 0.1  # of the safe droop
_DROOP = 2
_Q_MAX, _STEP = 3, 4  # rows of the settings that are mapped, and not just scaled


class Space:
    """Maps any vector inside ``bounds`` to settings inside ``ranges``, differentiably.

    Saturation is a share of the span that the other settings leave it, and a step is the
    logarithm of its ratio to the safe one. Curves that are too steep are flattened together.
    """

    def __init__(self, task: DesignTask, ranges: Ranges, usual: Settings[Floats]) -> None:
        self.ranges = ranges
        rating = np.where(task.rating_kvar > 0, task.rating_kvar, 1.0)
        ones = np.ones(len(rating))
        self._safe_step = np.maximum(task.initial_settings.step_kvar_per_pu, 1e-300)
        self._scale = np.array(
            [_VOLTAGE_PU * ones, _VOLTAGE_PU * ones, _VOLTAGE_PU / rating, ones, 3 * ones, ones]
        )
        # A large fleet's curves are far flatter than the standard asks, and so move by far more.
        stretch = np.ones(self._scale.shape)
        if is_large(len(rating)):
            safe_droop = np.array([safe.curve_droop_pu_per_kvar for safe in task.safe])
            wider = np.maximum(_CURVE_DROOP_SHARE * safe_droop / self._scale[_DROOP], 1.0)
            stretch[_DROOP] = np.where(ranges.curves, wider, 1.0)
        self._scale *= stretch
        low, high = np.array(ranges.low), np.array(ranges.high)
        low[_Q_MAX], high[_Q_MAX] = 0.0, 1.0
        for ends in (low, high):
            ends[_STEP] = self._log_ratio(ends[_STEP])
        self._fixed = torch.from_numpy(np.where(ranges.free, 0.0, low).ravel())
        self._index = torch.from_numpy(np.flatnonzero(ranges.free))
        self._free_scale = torch.from_numpy(self._scale[ranges.free])
        plain = np.array(usual)
        plain[:_STEP] = np.array([[task.options.target_pu], [0.0], [0.0], [1.0]])
        plain[_STEP] = self._log_ratio(usual.step_kvar_per_pu)
        self._plain = torch.from_numpy((plain / self._scale)[ranges.free])
        weights = np.outer(_DISTANCE_WEIGHTS, ones) * stretch**2 / task.designed.sum()
        self._distance_weights = torch.from_numpy(weights[ranges.free])
        self.bounds: Floats = np.column_stack([(e / self._scale)[ranges.free] for e in (low, high)])

    def vector(self, settings: Settings[Floats]) -> Floats:
        """Return the vector of the allowed settings that are closest to ``settings``."""
        allowed = self.ranges.project(settings)
        rows = np.array(allowed)
        deadband, droop = (torch.from_numpy(rows[i]) for i in (1, 2))
        least, most = (ends.numpy() for ends in self._q_max_span(deadband, droop))
        rows[_Q_MAX] = 1 - (most - rows[_Q_MAX]) / np.maximum(most - least, 1e-300)
        rows[_STEP] = self._log_ratio(rows[_STEP])
        vector: Floats = np.clip((rows / self._scale)[self.ranges.free], *self.bounds.T)
        return vector

    def settings(self, vector: Tensor) -> Settings[Tensor]:
        """Return the settings of every DER."""
        rows = self._fixed.index_put((self._index,), vector * self._free_scale).view(6, -1)
        v_ref, deadband, droop, share, log_step, beta = rows.unbind()
        if self.ranges.curves.any():
            curves = torch.from_numpy(self.ranges.curves)
            mode = torch.from_numpy(self.ranges.curve_mode(droop.detach().numpy()))
            gain = torch.linalg.vector_norm(mode[curves] / droop[curves])
            droop = torch.where(curves, droop * gain.clamp(min=1.0), droop)
        q_max = torch.lerp(*self._q_max_span(deadband, droop), share)
        step = torch.from_numpy(self._safe_step) * log_step.exp()
        return Settings(v_ref, deadband, droop, q_max, step, beta)

    def distance_from_integrator(self, vector: Tensor) -> Tensor:
        """Return how far the rules are from plain integrators with the ``usual`` dynamics.

        The scenarios say nothing about a DER that is always saturated or idle in them. A little
        of this in the loss keeps such a rule sensible for conditions that were not seen.
        """
        return ((vector - self._plain).square() * self._distance_weights).sum()

    def result(self, vector: Floats) -> Settings[Floats]:
        """Return the settings as arrays, with rounding errors kept inside the ranges."""
        settings = self.settings(torch.from_numpy(vector))
        return self.ranges.project(Settings(*(values.numpy() for values in settings)))

    def _log_ratio(self, step_kvar_per_pu: Floats) -> Floats:
        ratio: Floats = np.maximum(step_kvar_per_pu / self._safe_step, 1e-300)
        return np.log(ratio)

    def _q_max_span(self, deadband: Tensor, droop: Tensor) -> tuple[Tensor, Tensor]:
        ranges = self.ranges
        least, most = (torch.from_numpy(ends.q_max_kvar) for ends in (ranges.low, ranges.high))
        if not ranges.curves.any():
            return least, most
        curves = torch.from_numpy(ranges.curves)
        droop = torch.where(curves, droop, 1.0)
        widest = torch.minimum(most, (MOST_SIGMA_PU - deadband) / droop)
        return torch.where(curves, LEAST_WIDTH_PU / droop, least), torch.where(curves, widest, most)
