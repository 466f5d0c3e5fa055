"""Sensitivities such as X: NumPy arrays on small feeders, and matrix-free on large ones.

Code that takes a `Matrix` uses the syntax that `MatrixFree` lists, which means the same for an
array, and these functions for the rest.
"""

from voltvar.matrices.algebra import (
    Matrix,
    absolute_row_sums,
    by_size,
    dense,
    for_training,
    gram,
    is_large,
    mean_absolute_column_sum,
    nested,
    plus_diagonal,
    plus_low_rank,
    principal,
    quick,
    related_rows_times,
    rough,
    single,
)
from voltvar.matrices.definiteness import is_positive_definite
from voltvar.matrices.matrix_free import MatrixFree
from voltvar.matrices.spectra import (
    eigenvalue_range,
    norm_is_below,
    solve,
    spectral_norm,
    top_eigenpair,
)

__all__ = [
    "Matrix",
    "MatrixFree",
    "absolute_row_sums",
    "by_size",
    "dense",
    "eigenvalue_range",
    "for_training",
    "gram",
    "is_large",
    "is_positive_definite",
    "mean_absolute_column_sum",
    "nested",
    "norm_is_below",
    "plus_diagonal",
    "plus_low_rank",
    "principal",
    "quick",
    "related_rows_times",
    "rough",
    "single",
    "solve",
    "spectral_norm",
    "top_eigenpair",
]
