"""A matrix that is known only by its products, with the NumPy syntax that needs no more."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from voltvar.arrays import Floats, Ints

#: Takes one vector in each row, and returns one in each row.
Product = Callable[[Floats], Floats]
#: For the rows and for the columns, numbers that are close where the feeder's nodes are.
Places = tuple[Ints | None, Ints | None]

_COLUMNS_AT_ONCE = 128


class MatrixFree:
    """A real matrix that is too large to form.

    These give arrays: ``x @ q``, ``q @ x.T``, ``v @ x`` and ``x.diagonal()``. These give another
    `MatrixFree`, at no cost: ``x.T``, ``x[rows]``, ``x[:, columns]``, ``x * by_column``,
    ``x * by_row[:, None]``, ``x / ...``, ``-x``, and ``x + y``, ``x - y``, ``x @ y`` where ``y`` is
    matrix-free or sparse. ``np.asarray(x)`` forms the matrix, and so does a sparse matrix on the
    left, unless it is wrapped: ``MatrixFree.of(y) @ x``.
    """

    __array_ufunc__ = None  # NumPy then leaves `array @ x` and `array * x` to this class
    ndim = 2

    def __init__(
        self,
        shape: tuple[int, int],
        times: Product,
        transpose_times: Product,
        places: Places = (None, None),
    ) -> None:
        self.shape, self.places = shape, places
        self._times, self._transpose_times = times, transpose_times
        #: Other forms of this matrix that took work to find, kept by `voltvar.matrices.algebra`.
        self.forms: dict[Hashable, object] = {}

    @staticmethod
    def of(matrix: Any) -> MatrixFree:
        """Return any matrix, dense or sparse, as a `MatrixFree`."""
        if isinstance(matrix, MatrixFree):
            return matrix
        return MatrixFree(matrix.shape, lambda q: (matrix @ q.T).T, lambda v: (matrix.T @ v.T).T)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> MatrixFree:
        return MatrixFree(self.shape[::-1], self._transpose_times, self._times, self.places[::-1])

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return (other.T @ self.T).T
        right = MatrixFree.of(other)
        if right.shape[0] != self.shape[1]:
            raise ValueError(f"shapes {self.shape} and {right.shape} have no product")
        return MatrixFree(
            (self.shape[0], right.shape[1]),
            lambda q: self._times(right._times(q)),
            lambda v: right._transpose_times(self._transpose_times(v)),
            (self.places[0], right.places[1]),
        )

    def __rmatmul__(self, other: Any) -> Any:
        if other.shape[-1] != self.shape[0]:
            raise ValueError(f"shapes {other.shape} and {self.shape} have no product")
        shape = (*other.shape[:-1], self.shape[1])
        if not (other.size and self.size):
            return np.zeros(shape)
        return self._transpose_times(other.reshape(-1, self.shape[0])).reshape(shape)

    def __add__(self, other: Any) -> MatrixFree:
        second = MatrixFree.of(other)
        if second.shape != self.shape:
            raise ValueError(f"shapes {self.shape} and {second.shape} have no sum")
        rows, columns = (
            b if a is None else a for a, b in zip(self.places, second.places, strict=True)
        )
        return MatrixFree(
            self.shape,
            lambda q: self._times(q) + second._times(q),
            lambda v: self._transpose_times(v) + second._transpose_times(v),
            (rows, columns),
        )

    __radd__ = __add__

    def __neg__(self) -> MatrixFree:
        return self * -1.0

    def __sub__(self, other: Any) -> MatrixFree:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> MatrixFree:
        return (-self).__add__(other)

    def __mul__(self, factor: Floats | float) -> MatrixFree:
        scale = np.atleast_2d(factor)
        if len(scale) == 1:
            return self.scaled(1.0, scale[0])
        if scale.shape[1] == 1:
            return self.scaled(scale[:, 0], 1.0)
        raise ValueError("a matrix-free matrix can be scaled by row or by column, not by entry")

    __rmul__ = __mul__

    def __truediv__(self, divisor: Floats | float) -> MatrixFree:
        return self * (1 / divisor)

    def scaled(self, by_row: Floats | float, by_column: Floats | float) -> MatrixFree:
        """Return ``diag(by_row) @ self @ diag(by_column)``."""
        return MatrixFree(
            self.shape,
            lambda q: self._times(q * by_column) * by_row,
            lambda v: self._transpose_times(v * by_row) * by_column,
            self.places,
        )

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if np.ndim(rows) == 1 and np.ndim(columns) == 1:
            raise IndexError("single entries cannot be picked: use np.ix_, or x[rows][:, columns]")
        result = self._rows(rows).T._rows(columns).T
        one_row, one_column = (isinstance(each, int | np.integer) for each in (rows, columns))
        if one_row:
            return (np.ones(1) @ result)[0 if one_column else slice(None)]
        return result @ np.ones(1) if one_column else result

    def _rows(self, key: Any) -> MatrixFree:
        every = np.arange(self.shape[0])
        index = every[key].ravel()
        if np.array_equal(index, every):
            return self
        picker = sparse.identity(self.shape[0], format="csr")[index]
        places = (None if self.places[0] is None else self.places[0][index], self.places[1])
        return MatrixFree(
            (len(index), self.shape[1]),
            lambda q: self._times(q)[:, index],
            lambda v: self._transpose_times(v @ picker),
            places,
        )

    def columns(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a few columns at a time, each as a row. It takes one product for each column."""
        count = self.shape[1]
        for first in range(0, count, _COLUMNS_AT_ONCE):
            last = min(first + _COLUMNS_AT_ONCE, count)
            yield slice(first, last), np.eye(last - first, count, first) @ self.T

    def diagonal(self) -> Floats:
        """Return the diagonal of a square matrix."""
        from voltvar.matrices.algebra import quick  # which imports this module

        return quick(self).diagonal()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        if self.shape[0] < self.shape[1]:
            return self.T.__array__(dtype).T
        formed = np.empty(self.shape, dtype)
        for some, part in self.columns():
            formed[:, some] = part.T
        return formed
