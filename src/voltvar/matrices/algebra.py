"""Operations that NumPy's syntax cannot express without forming the matrix."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from voltvar.arrays import Floats, Ints
from voltvar.matrices.compression import compress
from voltvar.matrices.matrix_free import MatrixFree
from voltvar.matrices.nested import Nested

Matrix = Floats | MatrixFree

#: A matrix with no more rows, or no more columns, than this is quicker as an array.
MOST_DENSE = 500

# Tolerances are of the matrix's norm. The ranks are those of a radial feeder at these tolerances.
_EXACT, _EXACT_RANK = 1e-8, 32
_ROUGH, _ROUGH_RANK = 1e-5, 20
_ROUGH_OF_DIAGONAL = 1e-3  # so that a DER with little effect on its voltage is not lost
_SAMPLED_COLUMNS = 256
_MOST_RELATED_ROWS = 1000  # beyond this, finding how they are related takes longer than it saves

_Form = TypeVar("_Form")


def _kept(matrix: MatrixFree, key: Hashable, make: Callable[[], _Form]) -> _Form:
    if key not in matrix.forms:
        matrix.forms[key] = make()
    return cast(_Form, matrix.forms[key])


def dense(matrix: Matrix) -> Floats:
    """Return ``matrix`` as an array. That takes one product for each row or column, the fewer."""
    return np.asarray(matrix)


def is_large(count: int) -> bool:
    """Return whether the matrices of a fleet of ``count`` DERs are kept matrix-free."""
    return count > MOST_DENSE


def by_size(matrix: Matrix) -> Matrix:
    """Return ``matrix`` as an array if it has few rows or few columns, and otherwise as it is."""
    if isinstance(matrix, np.ndarray) or is_large(min(matrix.shape)):
        return matrix
    return _kept(matrix, "dense", lambda: dense(matrix))


def nested(matrix: MatrixFree) -> Nested:
    """Return the nested form of a square matrix, to about 1e-8 of its norm. It is made once."""
    if isinstance(matrix, Nested):
        return matrix
    return _kept(matrix, "nested", lambda: compress(matrix, _EXACT, _EXACT_RANK))


def quick(matrix: Matrix) -> Matrix:
    """Return a square matrix in the form for many products: an array, or nested."""
    matrix = by_size(matrix)
    return matrix if isinstance(matrix, np.ndarray) else nested(matrix)


def rough(matrix: MatrixFree) -> Nested:
    """Return a nested form that is good enough for training, and whose products take less time."""
    exact = nested(matrix)

    def make() -> Nested:
        own = np.abs(exact.diagonal())
        norm = np.abs(exact @ np.ones(len(own))).max() + own.max() + 1e-300
        tolerance = np.clip(_ROUGH_OF_DIAGONAL * own.min() / norm, _EXACT, _ROUGH)
        return compress(exact, float(tolerance), _ROUGH_RANK, exact.error)

    return _kept(exact, "rough", make)


def single(matrix: MatrixFree) -> MatrixFree:
    """Return a square matrix whose products are made and returned in single precision."""
    exact = nested(matrix)
    return _kept(exact, "single", lambda: exact.level.single().matrix())


def for_training(matrix: Matrix) -> Matrix:
    """Return an array as it is, and any other square matrix rough and in single precision."""
    matrix = by_size(matrix)
    return matrix if isinstance(matrix, np.ndarray) else single(rough(matrix))


def principal(matrix: Matrix, index: Ints) -> Matrix:
    """Return the rows and columns ``index`` of a square matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix[np.ix_(index, index)]
    if np.array_equal(index, np.arange(len(matrix))):
        return matrix
    key = ("principal", index.tobytes())
    return _kept(matrix, key, lambda: by_size(matrix[np.ix_(index, index)]))


def plus_diagonal(matrix: Matrix, diagonal: Floats | float) -> Matrix:
    """Return ``matrix + diag(diagonal)``."""
    values = np.broadcast_to(diagonal, len(matrix))
    if isinstance(matrix, Nested):
        return matrix.plus_diagonal(values)
    term = np.diag(values) if isinstance(matrix, np.ndarray) else sparse.diags(values)
    total: Matrix = matrix + term
    return total


def plus_low_rank(matrix: Matrix, left: Floats, right: Floats) -> Matrix:
    """Return ``matrix + left @ right.T``. Both factors have a few columns."""
    if isinstance(matrix, np.ndarray):
        return matrix + left @ right.T
    total: Matrix = matrix + MatrixFree.of(left) @ MatrixFree.of(right.T)
    return total


def gram(matrix: Matrix, weights: Floats | None = None) -> Matrix:
    """Return ``matrix.T @ diag(weights) @ matrix``, in the form for many products."""
    if isinstance(matrix, np.ndarray):
        weighted = matrix if weights is None else matrix * np.sqrt(weights)[:, None]
        return weighted.T @ weighted
    by_row = np.ones(len(matrix)) if weights is None else weights

    def make() -> Matrix:
        product = by_size(matrix.T * by_row @ matrix)
        if isinstance(product, np.ndarray):
            return product
        return compress(product, _EXACT, _EXACT_RANK, symmetric=True)

    return _kept(matrix, ("gram", by_row.tobytes()), make)


def related_rows_times(rows: Floats, matrix: Matrix) -> Floats:
    """Return ``rows @ matrix``, for rows that may be combinations of far fewer.

    Only as many products are made as there are independent rows, to 1e-7 of the largest.
    """
    product: Floats
    if isinstance(matrix, np.ndarray) or len(rows) > _MOST_RELATED_ROWS or not rows.any():
        product = rows @ matrix
        return product
    inner = rows @ rows.T
    factor, order, rank, _ = dpstrf(inner, tol=1e-14 * inner.diagonal().max(), lower=True)
    factor, order = np.tril(factor[:, :rank]), order - 1
    basis = solve_triangular(factor[:rank], rows[order[:rank]] @ matrix, lower=True)
    product = (factor @ basis)[np.argsort(order)]
    return product


def absolute_row_sums(matrix: Matrix, weights: Floats) -> Floats:
    """Return ``|matrix| @ weights``. It takes one product for each column."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix) @ weights
    sums = np.zeros(len(matrix))
    for some, columns in matrix.columns():
        sums += weights[some].astype(columns.dtype) @ np.abs(columns)
    return sums


def mean_absolute_column_sum(matrix: Matrix, weights: Floats) -> float:
    """Return the weighted mean of ``Σ |column|``; if matrix-free, over evenly spread columns."""
    if isinstance(matrix, np.ndarray):
        return float(np.average(np.abs(matrix).sum(axis=0), weights=weights))
    shares = (np.arange(_SAMPLED_COLUMNS) + 0.5) / _SAMPLED_COLUMNS
    index = np.searchsorted(np.cumsum(weights), shares * weights.sum())

    def make() -> float:
        return float(sum(np.abs(part).sum() for _, part in matrix[:, index].columns())) / len(index)

    return _kept(matrix, ("column sum", index.tobytes()), make)
