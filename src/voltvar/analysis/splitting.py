"""Equilibria by Douglas–Rachford splitting: one matrix product a step, for all scenarios at once.

It alternates between the feeder, ``v = X q + v0``, and the DERs' own curves. The feeder's half is
one inverse that no rule changes. Unlike momentum, it converges whatever the skew part of ``X``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from voltvar.arrays import Floats
from voltvar.rules import clip, shrink

_RELAXATION = 1.7
_CHECK_EVERY = 4
_ROWS_AT_ONCE = 96  # scenarios whose arrays stay in the processor's cache
_SINGLE_PRECISION = 1e-5  # a relative tolerance from which float32 is enough, at twice the speed
_WORST_CONDITION = 1e4  # weaker directions than this barely move a voltage


class Law(NamedTuple):
    """The DERs' half: ``q = clip(shrink(pull, deadband) / droop, limit)``."""

    deadband: Floats
    droop: Floats
    limit: Floats  # scenarios × DERs


class Splitting:
    """Solves ``q = law(drive − X q)``, or the same with ``Xᵀ``."""

    def __init__(self, x: Floats) -> None:
        own = np.maximum(np.abs(x.diagonal()), 1e-9 * np.abs(x).max() + 1e-30)
        spectrum = np.linalg.eigvalsh((x + x.T) / (2 * np.sqrt(np.outer(own, own))))
        least = max(abs(spectrum[0]), abs(spectrum[-1]) / _WORST_CONDITION, 1e-12)
        # Droop that is moved from the curves into X, to keep that half monotone.
        self._shift = max(-spectrum[0], 0.0) * own
        self._step = 1 / (np.sqrt(least * max(spectrum[-1], least)) * own)
        self._x = x + np.diag(self._shift)
        self._inverse = np.linalg.inv(self._x + np.diag(1 / self._step))
        self._single_inverse = self._inverse.astype(np.float32)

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
        size, step = np.abs(drive).max(), self._step
        if size == 0:
            return np.zeros(drive.shape), True
        inverse = self._single_inverse if tolerance >= _SINGLE_PRECISION else self._inverse
        x, inverse = (self._x, inverse) if transposed else (self._x.T, inverse.T)

        def scaled(values: Floats) -> Any:
            return (values / size).astype(inverse.dtype)

        gain = (1 / (1 + step * (law.droop - self._shift))).astype(inverse.dtype)
        threshold, per_step = scaled(step * law.deadband), (1 / step).astype(inverse.dtype)
        result, converged = np.empty(drive.shape), True
        for rows in np.array_split(np.arange(len(drive)), 1 + len(drive) // _ROWS_AT_ONCE):
            z = scaled(start[rows] + step * (drive[rows] - start[rows] @ x))
            push, limit = scaled(drive[rows]), scaled(law.limit[rows])
            for count in range(most_steps):
                free = gain * (shrink(z, threshold) if law.deadband.any() else z)
                q = clip(free, limit)
                gap = ((2 * q - z) * per_step + push) @ inverse - q
                z += _RELAXATION * gap
                if count % _CHECK_EVERY and count < most_steps - 1:
                    continue
                # Clipped again in full precision, so that a saturated DER is exactly at its limit.
                result[rows] = clip(size * free.astype(np.float64), law.limit[rows])
                left = np.abs(gap * per_step).max(axis=1) > tolerance
                rows, z, push, limit = rows[left], z[left], push[left], limit[left]
                if not len(rows):
                    break
            converged &= not len(rows)
        return result, converged
