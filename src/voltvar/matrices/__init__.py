"""Sensitivities such as X: NumPy arrays on small feeders, and matrix-free on large ones.

Code that takes a `Matrix` uses the syntax that `MatrixFree` lists, which means the same for an
array, and these functions for the rest.
"""

from voltvar.matrices.algebra import (
    Matrix,
    dense,
    gram,
    plus_diagonal,
    plus_low_rank,
    principal,
)
from voltvar.matrices.matrix_free import MatrixFree

__all__ = [
    "Matrix",
    "MatrixFree",
    "dense",
    "gram",
    "plus_diagonal",
    "plus_low_rank",
    "principal",
]
