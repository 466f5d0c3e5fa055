"""A square matrix as small dense blocks along its diagonal, joined by a smaller matrix of the kind.

Neighbouring DERs reach the rest of a feeder through a few conductors. So with the DERs in the
feeder's order, the matrix is

    blockdiag(blocks) + blockdiag(left) core blockdiag(right)ᵀ

where each ``left`` and ``right`` has a few columns, and ``core`` is nested or dense. Products,
the inverse and a test of definiteness then take time in proportion to the number of DERs. This is
the hierarchically block-separable form of Gillman, Young and Martinsson, *A direct solver with O(N)
complexity for integral equations on one-dimensional domains* (2012).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltvar.arrays import Floats, Ints
from voltvar.matrices.matrix_free import MatrixFree

Array = NDArray[Any]
_MOST_REMEMBERED = 64


@dataclass(frozen=True)
class Level:
    """One level of the form. The last block is filled up with rows and columns of zeros."""

    order: Ints  # the matrix's rows, in the order of the blocks
    blocks: Array  # count × width × width
    left: Array  # count × width × rank
    right: Array
    core: Level | Array  # of size count × rank, in its own order

    def times(self, rows: Array) -> Array:
        """Return ``rows @ matrix.T``, in the precision of the blocks."""
        count, width, rank = self.left.shape
        gather, scatter, joined = self._layout
        rows = rows.astype(joined.dtype, copy=False)
        # Each block's inputs are followed by what the core sends it, so one product does both.
        inputs = rows.take(gather, axis=1, mode="clip").reshape(len(rows), count, width + rank)
        outward = _by_block(inputs[..., :width], self.right)
        inward = self.core.times(outward) if isinstance(self.core, Level) else outward @ self.core.T
        inputs[..., width:] = inward.reshape(len(rows), count, rank)
        return _by_block(inputs, joined).take(scatter, axis=1, mode="clip")

    def matrix(self) -> MatrixFree:
        places = np.argsort(self.order)
        shape = (len(places), len(places))
        return MatrixFree(shape, self.times, self.transposed().times, (places, places))

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Array]:
        count, width, rank = self.left.shape
        gather = np.zeros((count, width + rank), dtype=np.intp)
        gather[:, :width] = self.split(np.arange(len(self.order)))
        joined = np.concatenate([self.blocks.swapaxes(1, 2), self.left.swapaxes(1, 2)], axis=1)
        return gather.ravel(), np.argsort(self.order), np.ascontiguousarray(joined)

    def split(self, values: Array, filler: float = 0) -> Array:
        """Return one value for each row of the matrix as count × width."""
        count, width, _ = self.blocks.shape
        filled = np.full(count * width, filler, dtype=values.dtype)
        filled[: len(self.order)] = values[self.order]
        return filled.reshape(count, width)

    def mapped(self, change: Callable[[Array], Array]) -> Level:
        """Return the matrix with ``change`` applied to the blocks of every level."""
        core = self.core.mapped(change) if isinstance(self.core, Level) else change(self.core)
        return replace(self, blocks=change(self.blocks), core=core)

    def transposed(self) -> Level:
        core = self.core.transposed() if isinstance(self.core, Level) else self.core.T
        return Level(self.order, self.blocks.swapaxes(1, 2), self.right, self.left, core)

    def single(self) -> Level:
        """Return the matrix in single precision."""
        core = self.core.single() if isinstance(self.core, Level) else _single(self.core)
        blocks, left, right = map(_single, (self.blocks, self.left, self.right))
        return Level(self.order, blocks, left, right, core)

    def inverse(self, added: Floats) -> Level:
        """Return the inverse of the matrix plus the blocks ``added``, by Woodbury's identity.

        There is no pivoting between blocks. None is needed if the sum's symmetric part is positive
        definite, since that of every matrix inverted here then is too.
        """
        blocks = self.blocks + added
        filler = np.arange(len(self.order) - (len(blocks) - 1) * len(blocks[0]), len(blocks[0]))
        blocks[-1, filler, filler] += np.abs(blocks[-1]).max()
        inverse = np.linalg.inv(blocks)
        solved, right = inverse @ self.left, self.right.swapaxes(1, 2)
        reduced = np.linalg.inv(right @ solved)
        right = reduced @ right @ inverse
        if isinstance(self.core, Level):
            core: Level | Array = self.core.inverse(grouped(reduced, self.core.blocks.shape[1]))
        else:
            core = np.linalg.inv(self.core + grouped(reduced, len(self.core))[0])
        return Level(
            self.order,
            inverse - solved @ right,
            solved @ reduced,
            np.ascontiguousarray(right.swapaxes(1, 2)),
            core,
        )


def _single(values: Array) -> Array:
    # Products of the smallest entries would be subnormal, which is many times slower.
    return np.where(np.abs(values) > 1e-9 * np.abs(values).max(), values, 0).astype(np.float32)


def _by_block(rows: Array, blocks: Array) -> Array:
    """Return rows × (count × columns) for rows × count × width and count × width × columns."""
    product = np.empty((*rows.shape[:2], blocks.shape[2]), dtype=blocks.dtype)
    np.matmul(rows.swapaxes(0, 1), blocks, out=product.swapaxes(0, 1))
    return product.reshape(len(rows), -1)


def grouped(blocks: Array, width: int) -> Array:
    """Return the same block-diagonal matrix in blocks of ``width`` columns, padded with zeros."""
    count, rows, columns = blocks.shape
    each = width // columns
    larger = np.zeros((-(-count // each), each, rows, each, columns), dtype=blocks.dtype)
    group, place = np.divmod(np.arange(count), each)
    larger[group, place, :, place] = blocks
    return larger.reshape(-1, each * rows, width)


class Nested(MatrixFree):
    """A `MatrixFree` in the nested form, whose ``blocks`` are the matrix's own diagonal blocks.

    ``left`` is ``right``. ``error`` bounds the 2-norm of the difference from the matrix that this
    one stands for.
    """

    def __init__(self, level: Level, error: float) -> None:
        products = level.matrix()
        super().__init__(products.shape, level.times, products._transpose_times, products.places)
        self.level, self.error = level, error
        #: The latest arguments for which `is_positive_definite` held.
        self.definite: deque[tuple[Array, Array, Array]] = deque(maxlen=_MOST_REMEMBERED)

    def diagonal(self) -> Floats:
        own: Floats = self.level.blocks.diagonal(axis1=1, axis2=2).ravel()[self.places[0]]
        return own

    def symmetric(self) -> Nested:
        """Return the symmetric part, ``(X + Xᵀ) / 2``."""
        return Nested(self.level.mapped(lambda x: (x + x.swapaxes(-1, -2)) / 2), self.error)

    def inverse(self, diagonal: Floats | float = 0.0) -> Level:
        """Return the inverse of ``X + diag(diagonal)``, whose symmetric part must be definite."""
        return self.level.inverse(self._as_blocks(diagonal))

    def plus_diagonal(self, diagonal: Floats) -> Nested:
        blocks = self.level.blocks + self._as_blocks(diagonal)
        return Nested(replace(self.level, blocks=blocks), self.error)

    def _as_blocks(self, diagonal: Floats | float) -> Floats:
        values = self.level.split(np.broadcast_to(diagonal, len(self)))
        blocks: Floats = values[:, :, None] * np.eye(values.shape[1])
        return blocks
