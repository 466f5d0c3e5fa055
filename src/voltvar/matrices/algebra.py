"""Operations that NumPy's syntax cannot express without forming the matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from voltvar.arrays import Floats, Ints
from voltvar.matrices.matrix_free import MatrixFree

Matrix = Floats | MatrixFree


def dense(matrix: Matrix) -> Floats:
    """Return ``matrix`` as an array. That takes one product for each row or column, the fewer."""
    return np.asarray(matrix)


def principal(matrix: Matrix, index: Ints) -> Matrix:
    """Return the rows and columns ``index`` of a square matrix."""
    part: Matrix = matrix[np.ix_(index, index)]
    return part


def plus_diagonal(matrix: Matrix, diagonal: Floats | float) -> Matrix:
    """Return ``matrix + diag(diagonal)``."""
    values = np.broadcast_to(diagonal, len(matrix))
    term = np.diag(values) if isinstance(matrix, np.ndarray) else sparse.diags(values)
    total: Matrix = matrix + term
    return total


def plus_low_rank(matrix: Matrix, left: Floats, right: Floats) -> Matrix:
    """Return ``matrix + left @ right.T``. Both factors have a few columns."""
    if isinstance(matrix, np.ndarray):
        return matrix + left @ right.T
    total: Matrix = matrix + MatrixFree.of(left) @ MatrixFree.of(right.T)
    return total


def gram(matrix: Matrix) -> Matrix:
    """Return ``matrix.T @ matrix``, in the form whose products are quickest."""
    product: Matrix = matrix.T @ matrix
    return product
