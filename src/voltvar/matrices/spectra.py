"""Norms and extreme eigenvalues: exact for an array, and by Lanczos iteration otherwise."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from voltvar.arrays import Floats
from voltvar.matrices.algebra import Matrix, gram, nested, quick
from voltvar.matrices.definiteness import is_positive_definite
from voltvar.matrices.matrix_free import MatrixFree

_LEAST_TOLERANCE = 1e-3  # the least eigenvalues of X lie so close together that more takes long


def top_eigenpair(symmetric: MatrixFree, tolerance: float = 1e-8) -> tuple[float, Floats]:
    """Return the largest eigenvalue, approached from below, and its unit vector."""
    start = np.random.default_rng(0).uniform(size=len(symmetric))
    size = float(np.linalg.norm(symmetric @ start) / np.linalg.norm(start))
    if size == 0:
        return 0.0, start / np.linalg.norm(start)
    # ARPACK's tolerance is relative only for eigenvalues that are not tiny.
    operator = LinearOperator(symmetric.shape, lambda v: symmetric @ v / size, dtype=float)
    values, vectors = eigsh(operator, k=1, which="LA", v0=start, tol=tolerance)
    return size * float(values[0]), vectors[:, 0]


def eigenvalue_range(symmetric: Matrix) -> tuple[float, float]:
    """Return the least and the largest eigenvalue. Matrix-free, the least is an estimate."""
    if isinstance(symmetric, np.ndarray):
        values = np.linalg.eigvalsh(symmetric)
        return float(values[0]), float(values[-1])
    most = top_eigenpair(symmetric, _LEAST_TOLERANCE)[0]
    mirrored = -symmetric + most * sparse.identity(len(symmetric))
    return most - top_eigenpair(mirrored, _LEAST_TOLERANCE)[0], most


def spectral_norm(matrix: Matrix) -> float:
    """Return ``‖matrix‖₂``. The Gram matrix's eigenvalues cost a third of an SVD."""
    if not matrix.size:
        return 0.0
    if isinstance(matrix, np.ndarray):
        return math.sqrt(max(np.linalg.eigvalsh(matrix @ matrix.T)[-1], 0.0))
    return math.sqrt(max(top_eigenpair(matrix.T @ matrix)[0], 0.0))


def norm_is_below(matrix: Matrix, limit: float) -> bool:
    """Return whether ``‖matrix‖₂ < limit``, by a factorisation, which can miss no direction."""
    square = gram(matrix)
    if isinstance(square, np.ndarray):
        return eigenvalue_range(square)[1] < limit**2
    ones = np.ones(len(square))
    return is_positive_definite(nested(square), limit**2 * ones, -ones / 2, ones)


def solve(matrix: Matrix, rows: Floats) -> Floats:
    """Return ``q`` such that ``q @ matrix.T`` is ``rows``.

    A matrix-free ``matrix`` must have a positive definite symmetric part.
    """
    matrix = quick(matrix)
    solution = (
        np.linalg.solve(matrix, rows.T).T
        if isinstance(matrix, np.ndarray)
        else rows @ nested(matrix).inverse().matrix().T
    )
    return np.asarray(solution, dtype=np.float64)
