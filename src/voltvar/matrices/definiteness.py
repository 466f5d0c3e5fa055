"""Whether a Hermitian matrix made from a nested one is positive definite, by block Cholesky."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_blas_funcs

from voltvar.arrays import Complexes, Floats
from voltvar.matrices.nested import Array, Level, Nested, grouped

_ROUNDING = 1e-13


def is_positive_definite(
    x: Nested, diagonal: Floats, by_row: Floats | Complexes, by_column: Floats | Complexes
) -> bool:
    """Return whether ``diag(diagonal) + M + Mᴴ ≻ 0``, for ``M = diag(by_row) X diag(by_column)``.

    True holds for every matrix within ``x.error`` of ``x``, so it is a proof for the one that
    ``x`` stands for. A test that follows from an earlier one, as a lower gain may, costs nothing.
    """
    if any(_follows(diagonal, by_row, by_column, *known) for known in x.definite):
        return True
    holds = _factorises(x, diagonal, by_row, by_column)
    if holds:
        x.definite.append((diagonal, by_row, by_column))
    return holds


def _follows(
    diagonal: Array, by_row: Array, by_column: Array, known: Array, rows: Array, columns: Array
) -> bool:
    """Return whether the matrix is a multiple of a known one, plus a diagonal of 0 or more."""
    first = int(np.abs(rows).argmax())
    share = (by_row[first] / rows[first]).real if rows[first] else 0.0
    return bool(
        share > 0
        and abs(by_row[first] - share * rows[first]) <= _ROUNDING * abs(by_row[first])
        and (diagonal >= share * known).all()
        and np.array_equal(by_column, columns)
        and np.allclose(by_row, share * rows, rtol=_ROUNDING, atol=0)
    )


def _factorises(x: Nested, diagonal: Array, by_row: Array, by_column: Array) -> bool:
    level = x.level
    rows, columns = np.abs(by_row), np.abs(by_column)
    balance = (columns.max() + 1e-150) / (rows.max() + 1e-150)
    diagonal = diagonal - x.error * (balance * rows**2 + columns**2 / balance)
    left, right = level.split(by_row)[:, :, None], level.split(by_column.conj())[:, :, None]
    blocks = _hermitian(left * level.blocks * _adjoint(right), level.split(diagonal, 1.0))
    # Where rows and columns are scaled alike, as in a fleet of one kind, one basis serves both.
    largest = int(columns.argmax())
    ratio = by_row[largest] / by_column[largest].conj() if columns[largest] else 0.0
    alike = np.allclose(by_row, ratio * by_column.conj(), rtol=_ROUNDING, atol=0)
    bases = right * level.right
    if not alike:
        bases = np.concatenate([left * level.left, bases], axis=2)
    try:
        _eliminate(level, blocks, bases, ratio if alike else 1.0)
    except np.linalg.LinAlgError:
        return False
    return True


def _eliminate(level: Level, blocks: Array, bases: Array, ratio: complex) -> None:
    """Raise unless ``blockdiag(blocks) + ratio A core Bᴴ + its adjoint`` is positive definite.

    ``A`` is the first columns of ``bases`` and ``B`` the last; they may be the same ones. With
    ``blocks = L Lᴴ`` and ``L⁻¹ bases = Q R``, the question is the same for the smaller matrix with
    the identity for ``blocks`` and ``R`` for ``bases``.
    """
    rank, core = level.left.shape[2], level.core
    factors = np.linalg.cholesky(blocks)
    solve = get_blas_funcs("trsm", (factors, bases))
    solved = [solve(1.0, *pair, lower=True) for pair in zip(factors, bases, strict=True)]
    reduced = np.asarray(np.linalg.qr(np.array(solved), mode="r"))
    outer = core.blocks if isinstance(core, Level) else core[None]
    left = grouped(reduced[:, :, :rank], outer.shape[1])
    alike = bases.shape[2] == rank
    right = left if alike else grouped(reduced[:, :, -rank:], outer.shape[1])
    blocks = _hermitian(ratio * (left @ outer) @ _adjoint(right), 1.0)
    if not isinstance(core, Level):
        if not np.isfinite(np.linalg.cholesky(blocks)).all():
            raise np.linalg.LinAlgError
        return
    bases = right @ core.right
    if not alike:
        bases = np.concatenate([left @ core.left, bases], axis=2)
    _eliminate(core, blocks, bases, ratio)


def _hermitian(blocks: Array, diagonal: Floats | float) -> Array:
    total: Array = blocks + _adjoint(blocks)
    index = np.arange(total.shape[1])
    total[:, index, index] += diagonal
    return total


def _adjoint(blocks: Array) -> Array:
    return blocks.conj().swapaxes(1, 2)
