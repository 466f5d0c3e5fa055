"""The best dispatch within the ratings, with every voltage known. No local rule beats it."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from voltvar.analysis.floor_splitting import SplittingDispatch
from voltvar.analysis.problem import Problem, var_limits
from voltvar.arrays import Bools, Floats
from voltvar.errors import RunError
from voltvar.matrices import Matrix, by_size, gram
from voltvar.rules import clip

_RIDGE = 1e-11  # makes DERs on the same terminals share their vars
_STRIDES = 0.5 ** np.arange(8)


class Dispatcher:
    """Minimises ``‖X q + v0 − target‖²`` with ``|q| ≤ kvar_max``, starting from its last answer.

    It is exact for an array ``x``, and within 0.05% of the least cost for a matrix-free one.

    Args:
        x: Monitored × DERs, in pu/kvar.
        kvar_max: Each DER's rating.
        target_pu: The voltage to aim at.
    """

    def __init__(self, x: Matrix, kvar_max: Floats, target_pu: float = 1.0) -> None:
        self.x, self.kvar_max, self.target_pu = by_size(x), kvar_max, target_pu
        hessian = gram(self.x)
        self._method = (
            _ActiveSet(hessian) if isinstance(hessian, np.ndarray) else SplittingDispatch(hessian)
        )

    def solve(
        self,
        v0: Floats,
        kvar_available: Floats | None = None,
        kvar_absorb_available: Floats | None = None,
    ) -> Floats:
        """Return the setpoints in kvar for one scenario, or for each row of ``v0``.

        Args:
            v0: The monitored voltages with no vars, in pu.
            kvar_available: What each DER can deliver, if that may be below its rating.
            kvar_absorb_available: What each can absorb, if that is not what it can inject.

        Raises:
            RunError: The search did not end.
        """
        if kvar_absorb_available is not None:
            inject, absorb = (
                np.clip(self.kvar_max if side is None else side, 0.0, self.kvar_max)
                for side in (kvar_available, kvar_absorb_available)
            )
            # About the middle of its range, each DER has equal limits.
            middle = (inject - absorb) / 2
            return middle + self.solve(v0 + middle @ self.x.T, (inject + absorb) / 2)
        error_pu = v0 - self.target_pu
        slopes = np.atleast_2d(error_pu @ self.x)
        limit = self.kvar_max if kvar_available is None else clip(self.kvar_max, kvar_available)
        limits = np.broadcast_to(np.maximum(limit, 0.0), slopes.shape)
        if isinstance(self._method, _ActiveSet):
            q_kvar = self._method.solve(slopes, limits)
        else:
            q_kvar = self._method.solve(slopes, float(np.vdot(error_pu, error_pu)), limits)
        return q_kvar if v0.ndim > 1 else q_kvar[0]


class _ActiveSet:
    """Newton steps among the DERs that are not at a limit.

    A projected search lets many reach their limits in one step.
    """

    def __init__(self, hessian: Floats) -> None:
        own = hessian.diagonal()
        self._hessian = hessian + np.diag(_RIDGE * (own + 1e-3 * own.max()) + 1e-300)
        self._q_kvar = np.zeros(len(own))

    def solve(self, slopes: Floats, limits: Floats) -> Floats:
        q_kvar = np.empty(slopes.shape)
        for row, slope in enumerate(slopes):
            q_kvar[row] = self._q_kvar = self._minimise(slope, limits[row])
        return q_kvar

    def _minimise(self, slope: Floats, limit: Floats) -> Floats:
        q = clip(self._q_kvar, limit)
        gradient = self._hessian @ q + slope
        slack = 1e-10 * (np.abs(slope).max() + np.abs(gradient).max())
        free = (np.abs(q) < limit) | (np.sign(q) * gradient > slack)
        for _ in range(100 + 20 * len(q)):
            arrived = not free.any() or self._descend(q, gradient, limit, free)
            gradient = self._hessian @ q + slope
            if arrived:
                released = ~free & (np.sign(q) * gradient > slack)
                if not released.any():
                    return q
                free |= released
        raise RunError("the best dispatch was not found", remedy="Check the scale of X.")

    def _descend(self, q: Floats, gradient: Floats, limit: Floats, free: Bools) -> bool:
        """Update ``q`` and ``free`` in place. Return whether the whole Newton step was taken."""
        index = np.flatnonzero(free)
        hessian = self._hessian.take(index, axis=0).take(index, axis=1)
        here, bound, downhill = q[index], limit[index], -gradient[index]
        newton = dposv(hessian.T, downhill, lower=True)[1]
        if (np.abs(here + newton) <= bound).all():
            q[index] += newton
            return True
        room = (bound - np.sign(newton) * here) / np.maximum(np.abs(newton), 1e-30)
        # The stride to the first limit always descends; a longer one usually does better.
        strides = np.append(_STRIDES[room.min() < _STRIDES], room.min())
        moves = clip(here + strides[:, None] * newton, bound) - here
        best = np.argmin(((0.5 * moves @ hessian - downhill) * moves).sum(axis=1))
        stopped = room <= strides[best]
        q[index] = np.where(stopped, np.sign(newton) * bound, here + moves[best])
        free[index[stopped]] = False
        return False


def best_dispatch(problem: Problem, target_pu: float = 1.0) -> Floats:
    """Return the setpoints whose cost is the floor, scenarios × DERs, in kvar."""
    dispatcher = Dispatcher(problem.x, problem.kvar_max, target_pu)
    return dispatcher.solve(
        problem.v0, var_limits(problem, problem.kvar_max), problem.kvar_absorb_available
    )
