"""The settings that a design may choose: the rules' ranges, and the curves' stability condition."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, eigsh

from voltvar.analysis.bounds import spectral_norm
from voltvar.arrays import Bools, Floats
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.rules.curve import MAX_DEADBAND_PU, MAX_SIGMA_PU, MIN_SLOPE_WIDTH_PU, V_REF_RANGE_PU

MOST_BETA = 0.8
_STEP_RANGE = (0.1, 30.0)  # of the safe step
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
        steepest = LEAST_WIDTH_PU / np.where(rating > 0, rating, 1.0)
        step = fixed.step_kvar_per_pu
        if others is not None:
            fixed = Settings(*fixed[:4], *others[4:])
        low, high = np.zeros((2, len(fixed), len(rating)))
        low[0], high[0] = V_REF_RANGE_PU
        high[1] = np.where(self.curves, MAX_DEADBAND_PU, _MOST_DEADBAND_PU)
        low[2], high[2] = np.maximum(least_droop, steepest * self.curves), np.inf
        high[3] = rating
        low[4], high[4] = np.outer(_STEP_RANGE, step)
        high[5] = MOST_BETA
        #: Settings × DERs: which are to be chosen.
        self.free = np.array(
            [*[designed] * 4, task.free_step & dynamics, task.free_beta & dynamics]
        )
        self.low: Settings[Floats] = Settings(*np.where(self.free, low, fixed))
        self.high: Settings[Floats] = Settings(*np.where(self.free, high, fixed))
        self._loading = self._curve_loading(task) if self.curves.any() else np.empty((0, 0))

    def _curve_loading(self, task: DesignTask) -> Floats:
        """Return ``W`` such that the condition on the curves reads ``‖diag(α) W‖₂ ≤ 1``.

        Every other DER counts as a safe curve, which is about what a safe incremental rule adds
        to the loop. Its share of the margin is taken out first.
        """
        rated = task.rating_kvar > 0
        x = task.problem.x_der[:, rated]
        limit = (1 - task.options.curve_margin) * (1 - _INSIDE)
        safe_droop = np.array([safe.curve_droop_pu_per_kvar for safe in task.safe])
        others = (x / safe_droop[:, None])[rated & ~self.curves]
        others *= min(1.0, 0.8 * limit / (spectral_norm(others) + 1e-300))
        room = np.linalg.cholesky(limit**2 * np.eye(x.shape[1]) - others.T @ others)
        loading: Floats = solve_triangular(room, x[self.curves].T, lower=True).T
        return loading

    def curve_mode(self, droop_pu_per_kvar: Floats) -> Floats:
        """Return ``m`` such that the curves meet their condition if ``‖m / droop‖₂ ≤ 1``."""
        weighted = self._loading / droop_pu_per_kvar[self.curves, None]
        size = weighted.shape[1]
        if size <= 200:
            vector = np.linalg.eigh(weighted.T @ weighted)[1][:, -1]
        else:
            gram = LinearOperator((size, size), lambda v: (weighted @ v) @ weighted, dtype=float)
            start = np.random.default_rng(0).uniform(size=size)
            vector = eigsh(gram, k=1, v0=start, tol=1e-8)[1][:, 0]
        mode = np.zeros(len(self.curves))
        mode[self.curves] = self._loading @ vector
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
