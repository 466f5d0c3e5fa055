"""The paper's condition on curves, ``‖diag(α) X‖₂ ≤ 1 − margin``, in a fleet with other rules."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from voltvar.arrays import Bools, Floats
from voltvar.design.task import DesignTask
from voltvar.matrices import (
    Matrix,
    MatrixFree,
    gram,
    nested,
    plus_diagonal,
    quick,
    spectral_norm,
    top_eigenpair,
)

_INSIDE = 1e-9
_OTHERS_SHARE = 0.8  # the most of the limit that the other rules may take
_MOST_DENSE_EIGENVECTOR = 200


class CurveLimit:
    """The condition as ``‖diag(α) W‖₂ ≤ 1``, among the DERs that run ``curves``.

    Every other DER counts as a safe curve, which is about what a safe incremental rule adds to the
    loop. Its share of the margin is taken out first.
    """

    def __init__(self, task: DesignTask, curves: Bools) -> None:
        rated = task.rating_kvar > 0
        x = task.loop_gain[:, rated]
        limit = (1 - task.options.curve_margin) * (1 - _INSIDE)
        safe_droop = np.array([safe.curve_droop_pu_per_kvar for safe in task.safe])
        others = (x / safe_droop[:, None])[rated & ~curves]
        others = others * min(1.0, _OTHERS_SHARE * limit / (spectral_norm(others) + 1e-300))
        #: ``W Wᵀ``.
        self._square = _squared_loading(x[curves], others, limit)

    def mode(self, droop_pu_per_kvar: Floats) -> Floats:
        """Return ``W v``, where ``v`` is the direction that ``diag(α) W`` lengthens most."""
        alpha = 1 / droop_pu_per_kvar
        weighted = self._square * alpha * alpha[:, None]
        if isinstance(weighted, np.ndarray) and len(alpha) <= _MOST_DENSE_EIGENVECTOR:
            values, vectors = np.linalg.eigh(weighted)
            value, vector = values[-1], vectors[:, -1]
        else:
            value, vector = top_eigenpair(MatrixFree.of(weighted))
        mode: Floats = np.sqrt(max(value, 0.0)) * vector * droop_pu_per_kvar
        return mode


def _squared_loading(x: Matrix, others: Matrix, limit: float) -> Matrix:
    """Return ``x (limit² − othersᵀ others)⁻¹ xᵀ``."""
    if not len(others):
        return gram(x.T, np.full(x.shape[1], limit**-2))
    room = plus_diagonal(-gram(others), limit**2)
    if isinstance(room, np.ndarray):
        return gram(solve_triangular(np.linalg.cholesky(room), np.asarray(x).T, lower=True))
    return quick(x @ nested(room).inverse().matrix() @ x.T)
