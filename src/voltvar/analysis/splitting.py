"""Equilibria by Douglas–Rachford splitting: one matrix product a step, for all scenarios at once.

It alternates between the feeder, ``v = X q + v0``, and the DERs' own curves. The feeder's half is
one inverse. Unlike momentum, it converges whatever the skew part of ``X``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from voltvar.arrays import Floats
from voltvar.matrices import Matrix, eigenvalue_range, nested, rough, single
from voltvar.rules import clip, shrink

_RELAXATION = 1.7
_CHECK_EVERY, _NESTED_CHECK_EVERY = 4, 2
_ROWS_AT_ONCE = 96  # scenarios whose arrays stay in the processor's cache
_SINGLE_PRECISION = 1e-5  # a relative tolerance from which float32 is enough, at twice the speed
_WORST_CONDITION = 1e4  # weaker directions than this barely move a voltage
_ESTIMATE_ROOM = 1e-4  # of the largest eigenvalue, for a least one that is estimated
#: Of a large fleet's X, scaled to a unit diagonal. Its few larger eigenvalues belong to whole
#: feeders, which the inverse settles at once; a step that allows for them takes five times as long.
_USUAL_EIGENVALUE = 2.5
_MOST_DRIFT = 0.4  # step × the change in a droop, beyond which the inverse is renewed


class Law(NamedTuple):
    """The DERs' half: ``q = clip(shrink(pull, deadband) / droop, limit)``."""

    deadband: Floats
    droop: Floats
    limit: Floats  # scenarios × DERs


class _FeederHalf(NamedTuple):
    shift: Floats  # droop that is moved from the curves into X
    step: Floats
    inverse: Any  # of X + shift + 1 / step


class Splitting:
    """Solves ``q = law(drive − X q)``, or the same with ``Xᵀ``.

    ``tolerance`` is the finest that will be asked for.
    """

    def __init__(self, x: Matrix, tolerance: float) -> None:
        self._single = tolerance >= _SINGLE_PRECISION
        symmetric: Matrix
        if isinstance(x, np.ndarray):
            largest, symmetric = np.abs(x).max(), (x + x.T) / 2
        else:
            x = rough(x) if self._single else nested(x)
            largest, symmetric = np.abs(x.diagonal()).max(), x.symmetric()
        self._x = x
        #: As exact as the tolerance needs.
        self.x = x if isinstance(x, np.ndarray) or not self._single else single(x)
        self._own = np.maximum(np.abs(x.diagonal()), 1e-9 * largest + 1e-30)
        root = np.sqrt(self._own)
        lowest, highest = eigenvalue_range(symmetric / root / root[:, None])
        self._least = max(abs(lowest), abs(highest) / _WORST_CONDITION, 1e-12)
        self._most = max(highest, self._least)
        room = 0.0 if isinstance(x, np.ndarray) else _ESTIMATE_ROOM * highest
        #: The shift that keeps the feeder's half monotone.
        self._least_shift = max(room - lowest, 0.0) * self._own
        self._half: _FeederHalf | None = None

    def solve(
        self,
        law: Law,
        drive: Floats,
        start: Floats,
        *,
        tolerance: float,
        most_steps: int,
        transposed: bool = False,
    ) -> tuple[Floats, bool]:
        """Return ``q`` for each row of ``drive``, and whether all met the ``tolerance``.

        The tolerance is on the voltages, relative to the largest drive.
        """
        size = np.abs(drive).max()
        if size == 0:
            return np.zeros(drive.shape), True
        shift, step, inverse = self._half_for(law.droop)
        x, inverse = (self.x, inverse) if transposed else (self.x.T, inverse.T)
        check_every = _CHECK_EVERY if isinstance(x, np.ndarray) else _NESTED_CHECK_EVERY
        kind: Any = np.float32 if self._single else np.float64

        def scaled(values: Floats) -> Any:
            return (values / size).astype(kind)

        gain, per_step = (
            (1 / (1 + step * (law.droop - shift))).astype(kind),
            (1 / step).astype(kind),
        )
        threshold = scaled(step * law.deadband) if law.deadband.any() else None
        result, converged = np.empty(drive.shape), True
        for rows in np.array_split(np.arange(len(drive)), 1 + len(drive) // _ROWS_AT_ONCE):
            first = start[rows]
            z = scaled(first + step * (drive[rows] - first @ x - shift * first))
            push, limit = scaled(drive[rows]), scaled(law.limit[rows])
            for count in range(most_steps):
                free = gain * (z if threshold is None else shrink(z, threshold))
                q = clip(free, limit)
                gap = ((2 * q - z) * per_step + push) @ inverse - q
                z += _RELAXATION * gap
                last = count == most_steps - 1
                if count % check_every and not last:
                    continue
                left = np.abs(gap * per_step).max(axis=1) > tolerance
                if left.all() and not last:
                    continue
                # Clipped again in full precision, so that a saturated DER is exactly at its limit.
                done = ~left | last
                free = size * free[done].astype(np.float64)
                result[rows[done]] = clip(free, law.limit[rows[done]])
                rows, z, push, limit = rows[left], z[left], push[left], limit[left]
                if not len(rows):
                    break
            converged &= not len(rows)
        return result, converged

    def _half_for(self, droop: Floats) -> _FeederHalf:
        """A dense inverse is made once. A nested one is cheap, and takes in the droop as it moves.

        That is what keeps the steps few for curves, whose droop outweighs ``X``.
        """
        x, half, own = self._x, self._half, self._own
        if isinstance(x, np.ndarray):
            if half is None:
                step = 1 / (np.sqrt(self._least * self._most) * own)
                inverse = np.linalg.inv(x + np.diag(self._least_shift) + np.diag(1 / step))
                inverse = inverse.astype(np.float32 if self._single else np.float64)
                self._half = half = _FeederHalf(self._least_shift, step, inverse)
            return half
        shift = np.maximum(self._least_shift, droop)
        if half is None or (np.abs(shift - half.shift) * half.step).max() > _MOST_DRIFT:
            usual = min(self._most, _USUAL_EIGENVALUE)
            step = 1 / np.sqrt((self._least * own + droop) * (usual * own + droop))
            level = nested(x).inverse(shift + 1 / step)
            level = level.single() if self._single else level
            self._half = half = _FeederHalf(shift, step, level.matrix())
        return half
