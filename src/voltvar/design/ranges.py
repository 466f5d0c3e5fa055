"""The settings that a design may choose: the rules' ranges, and the curves' stability condition."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.design.curve_limit import CurveLimit
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.rules.curve import MAX_DEADBAND_PU, MAX_SIGMA_PU, MIN_SLOPE_WIDTH_PU, V_REF_RANGE_PU

MOST_BETA = 0.8
_STEP_RANGE = (0.1, 30.0)  # of the safe step
#: Under noise a calm period asks for ever shorter steps, which the first cloud would punish.
LEAST_NOISY_STEP = 0.6
_MOST_DEADBAND_PU = 0.1
_INSIDE = 1e-9  # keeps a curve inside the standard's ranges however its corners are rounded
LEAST_WIDTH_PU = MIN_SLOPE_WIDTH_PU + _INSIDE
MOST_SIGMA_PU = MAX_SIGMA_PU - _INSIDE


class Ranges:
    """Boxes for each setting, which are points for those that are not designed."""

    def __init__(
        self,
        task: DesignTask,
        *,
        dynamics: bool,
        curves: Bools | None = None,
        others: Settings[Floats] | None = None,
    ) -> None:
        designed, fixed, rating = task.designed, task.initial_settings, task.rating_kvar
        #: The DERs that must meet the standard's ranges and ``‖diag(α) X‖₂ ≤ 1 − margin``.
        self.curves: Bools = designed & (task.is_curve if curves is None else curves)
        least_droop = np.array([safe.droop_pu_per_kvar for safe in task.safe])
        # The slope is narrowest on the side of the smaller var limit.
        steepest = LEAST_WIDTH_PU / np.array(
            [i.nameplate.smaller_kvar or 1 for i in task.inverters]
        )
        step = fixed.step_kvar_per_pu
        if others is not None:
            fixed = Settings(*fixed[:4], *others[4:])
        low, high = np.zeros((2, len(fixed), len(rating)))
        low[0], high[0] = V_REF_RANGE_PU
        high[1] = np.where(self.curves, MAX_DEADBAND_PU, _MOST_DEADBAND_PU)
        low[2], high[2] = np.maximum(least_droop, steepest * self.curves), np.inf
        high[3] = rating
        low[4], high[4] = np.outer(_STEP_RANGE, step)
        if task.problem.noise_pu is not None:
            low[4] = np.where(task.problem.noise_pu > 0, LEAST_NOISY_STEP * step, low[4])
        high[5] = MOST_BETA
        #: Settings × DERs: which are to be chosen.
        self.free = np.array(
            [*[designed] * 4, task.free_step & dynamics, task.free_beta & dynamics]
        )
        self.low: Settings[Floats] = Settings(*np.where(self.free, low, fixed))
        self.high: Settings[Floats] = Settings(*np.where(self.free, high, fixed))
        self._curve_limit = CurveLimit(task, self.curves) if self.curves.any() else None

    def curve_mode(self, droop_pu_per_kvar: Floats) -> Floats:
        """Return ``m`` such that the curves meet their condition if ``‖m / droop‖₂ ≤ 1``."""
        mode = np.zeros(len(self.curves))
        if self._curve_limit is not None:
            mode[self.curves] = self._curve_limit.mode(droop_pu_per_kvar[self.curves])
        return mode

    def project(self, settings: Settings[Floats]) -> Settings[Floats]:
        """Return settings that are allowed, close to ``settings``."""
        boxed = Settings(
            *(np.clip(*ends) for ends in zip(settings, self.low, self.high, strict=True))
        )
        if not self.curves.any():
            return boxed
        droop = np.where(self.curves, boxed.droop_pu_per_kvar, 1.0)
        droop = droop * max(1.0, float(np.linalg.norm(self.curve_mode(droop) / droop)))
        width = np.clip(droop * boxed.q_max_kvar, LEAST_WIDTH_PU, MOST_SIGMA_PU - boxed.deadband_pu)
        q_max = np.minimum(width / droop, self.high.q_max_kvar)
        return boxed._replace(
            droop_pu_per_kvar=np.where(self.curves, droop, boxed.droop_pu_per_kvar),
            q_max_kvar=np.where(self.curves, q_max, boxed.q_max_kvar),
        )
