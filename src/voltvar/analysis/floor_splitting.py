"""The best dispatch of a large fleet, by Douglas–Rachford splitting on the nested ``XᵀX``."""

from __future__ import annotations

from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import RunError
from voltvar.matrices import MatrixFree, nested, top_eigenpair
from voltvar.rules import clip

_RELAXATION = 1.7
_STEPS_A_ROUND = 12
_ADAPTING_ROUNDS, _MOST_ROUNDS = 12, 200
#: Of the Hessian's norm: the penalties that suit a DER that is never, and always, at a limit.
_FREE_PENALTY, _HELD_PENALTY = 5e-5, 3e-2
#: How far the cost may be above the least: the aim, and what will do after `_MOST_ROUNDS`.
GAP, _LAST_GAP = 5e-4, 1e-2
_NEGLIGIBLE = 1e-4  # of the cost with no vars


class SplittingDispatch:
    """Minimises ``qᵀ H q + 2 slopeᵀ q + idle_cost`` within limits, in all scenarios at once.

    It stops when duality shows that the mean cost is within `GAP` of the least.
    """

    def __init__(self, hessian: MatrixFree) -> None:
        self._hessian = nested(hessian)
        own = self._hessian.diagonal()
        own = np.maximum(own, 1e-6 * own.max() + 1e-300)
        root = np.sqrt(own)
        norm = top_eigenpair(self._hessian.scaled(1 / root, 1 / root), 1e-2)[0]
        self._least_penalty = _FREE_PENALTY * max(norm, 1.0) * own
        self._penalty = self._least_penalty
        self._inverse: MatrixFree | None = None
        self._last = np.zeros((1, len(own)))

    def solve(self, slopes: Floats, idle_cost: float, limits: Floats) -> Floats:
        """Return scenarios × DERs in kvar. ``idle_cost`` is the sum of the costs with no vars."""
        z = np.broadcast_to(self._last, slopes.shape).copy()
        for count in range(_MOST_ROUNDS):
            z, free, gradient = self._round(z, slopes, limits)
            q = clip(z, limits)
            cost = idle_cost + np.vdot(q @ self._hessian + 2 * slopes, q)
            # The cost is convex, so its tangent at `free` is below it everywhere.
            least = (
                idle_cost - np.vdot(gradient - slopes, free) - 2 * np.vdot(abs(gradient), limits)
            )
            gap = GAP if count < _MOST_ROUNDS - 1 else _LAST_GAP
            if cost - max(least, 0.0) <= gap * max(cost, _NEGLIGIBLE * idle_cost):
                self._last = z[-1:]
                return q
            if count < _ADAPTING_ROUNDS:
                held = (q != z).mean(axis=0)
                penalty = self._least_penalty * (_HELD_PENALTY / _FREE_PENALTY) ** held
                z = q + (z - q) * (self._penalty / penalty)
                self._penalty, self._inverse = penalty, None
        raise RunError("the best dispatch was not found", remedy="Check the scale of X.")

    def _round(self, z: Floats, slopes: Floats, limits: Floats) -> tuple[Floats, Floats, Floats]:
        """Take some steps. Return ``z``, the last unlimited point, and half its gradient."""
        if self._inverse is None:
            self._inverse = self._hessian.inverse(self._penalty).single().matrix()
        z, slopes, limits, penalty = (_single(each) for each in (z, slopes, limits, self._penalty))
        for _ in range(_STEPS_A_ROUND):
            q = clip(z, limits)
            pulled = 2 * q - z
            free = (penalty * pulled - slopes) @ self._inverse
            z += _RELAXATION * (free - q)
        return z.astype(float), free.astype(float), self._penalty * (pulled - free)


def _single(values: Floats) -> Any:
    return values.astype(np.float32)
