"""The nested form of a matrix, from about a hundred products with it and with its transpose.

The method is that of Levitt and Martinsson, *Linear-complexity black-box randomized compression of
rank-structured matrices* (2024), with one basis for rows and columns. The draws are seeded.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.matrices.matrix_free import MatrixFree
from voltvar.matrices.nested import Level, Nested, grouped

_SPARE_SAMPLES = 12
_MOST_CORE = 200  # rows of a core that is quicker dense
_FIRST_WIDTH = 0.75  # of the higher levels' blocks, whose ranks are higher
_CHECKS = 16
#: The Frobenius norm is above the 2-norm, and `_CHECKS` draws put it this many times too low with
#: a probability below 1e-7.
_CHECK_FACTOR = 4.0


class _RankTooHighError(Exception):
    """The samples are too few to show all that a block exchanges with the others."""


def compress(
    matrix: MatrixFree, tolerance: float, rank: int, error: float = 0.0, *, symmetric: bool = False
) -> Nested:
    """Return the nested form of a square matrix.

    Couplings between blocks that are weaker than ``tolerance`` times the matrix's norm are left
    out. ``rank`` is a guess at how many remain for each block; a meshed network has more, and then
    takes more samples and larger blocks. ``error`` is that of ``matrix`` itself.
    """
    size = len(matrix)
    places = next((each for each in matrix.places if each is not None), np.arange(size))
    order = np.argsort(places, kind="stable")
    random = np.random.default_rng(0)
    samples = np.empty((3, size, 0))
    while True:
        count = 4 * rank + _SPARE_SAMPLES
        probes = random.standard_normal((count - samples.shape[2], size))
        forward = probes @ matrix.T
        drawn = np.array([probes.T, forward.T, (forward if symmetric else probes @ matrix).T])
        samples = np.concatenate([samples, drawn], axis=2)
        least = tolerance * _norm(matrix, samples[1, :, 0])
        try:
            level = _level(samples, order, 1, 3 * rank, least)
            break
        except _RankTooHighError:
            rank += rank // 2
    level = _with_own_blocks(level)
    probes = random.standard_normal((_CHECKS, size))
    missed = float(np.linalg.norm(probes @ matrix.T - level.times(probes))) / math.sqrt(_CHECKS)
    return Nested(level, error + _CHECK_FACTOR * missed)


def _norm(matrix: MatrixFree, vector: Floats) -> float:
    """Return roughly the 2-norm."""
    for each in (matrix.T, matrix, matrix.T):
        vector = each @ (vector / (np.linalg.norm(vector) + 1e-300))
    return float(np.linalg.norm(vector))


def _level(samples: Floats, order: Ints, unit: int, widest: int, least: float) -> Level:
    """Return the form of ``X``, for ``samples`` of ``Ω``, ``X Ω`` and ``Xᵀ Ω``.

    Blocks are at most ``widest``, and a multiple of ``unit`` wide.
    """
    _, size, draws = samples.shape
    most = widest // unit * unit if unit > 1 else round(_FIRST_WIDTH * widest)
    count = -(-size // most)
    width = -(-size // (count * unit)) * unit
    filled = np.zeros((3, count * width, draws))
    filled[0, size:] = np.random.default_rng(size).standard_normal((count * width - size, draws))
    filled[:, :size] = samples[:, order]
    probes, forward, backward = filled.reshape(3, count, width, draws)

    # What a block's own probes do not explain has come from the other blocks.
    undo = _right_inverse(probes)
    own, own_transposed = forward @ undo, backward @ undo
    foreign = np.concatenate([forward - own @ probes, backward - own_transposed @ probes], axis=2)
    triangle = np.asarray(np.linalg.qr(foreign.swapaxes(1, 2), mode="r"))
    vectors, strengths, _ = np.linalg.svd(triangle.swapaxes(1, 2))
    rank = max(int((strengths > least * math.sqrt(draws - width)).sum(axis=1).max()), 1)
    if rank > min(draws - width - _SPARE_SAMPLES // 2, widest // 2) and count > 1:
        raise _RankTooHighError
    basis = np.ascontiguousarray(vectors[:, :, :rank])

    transposed = basis.swapaxes(1, 2)
    inside = transposed @ own_transposed.swapaxes(1, 2)
    blocks = own + basis @ (inside - inside @ basis @ transposed - transposed @ own)
    rest = [probes, forward - blocks @ probes, backward - blocks.swapaxes(1, 2) @ probes]
    reduced = (transposed @ np.array(rest)).reshape(3, count * rank, draws)
    if count * rank <= widest:
        return Level(order, blocks, basis, basis, reduced[1] @ _right_inverse(reduced[0]))
    core = _level(reduced, np.arange(count * rank), rank, widest, least)
    if count * rank <= _MOST_CORE:
        return Level(order, blocks, basis, basis, core.times(np.eye(count * rank)).T)
    return Level(order, blocks, basis, basis, core)


def _right_inverse(wide: Floats) -> Floats:
    """Random matrices that are wider than high are well conditioned, so this is accurate."""
    tall = wide.swapaxes(-1, -2)
    inverse: Floats = tall @ np.linalg.inv(wide @ tall)
    return inverse


def _with_own_blocks(level: Level) -> Level:
    """Return the same matrix, with the diagonal blocks of each core moved into the level below."""
    count, _, rank = level.left.shape
    core = _with_own_blocks(level.core) if isinstance(level.core, Level) else level.core
    outer = core.blocks if isinstance(core, Level) else core[None]
    each = outer.shape[1] // rank
    group, place = np.divmod(np.arange(count), each)
    moved = outer.reshape(-1, each, rank, each, rank)[group, place, :, place]
    outer = outer - grouped(moved, outer.shape[1])
    return replace(
        level,
        blocks=level.blocks + level.left @ moved @ level.right.swapaxes(1, 2),
        core=replace(core, blocks=outer) if isinstance(core, Level) else outer[0],
    )
