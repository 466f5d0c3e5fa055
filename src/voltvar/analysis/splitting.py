"""Equilibria by Douglas–Rachford splitting: one matrix product a step, for all scenarios at once.

It alternates between the feeder, ``v = X q + v0``, and the DERs' own curves. The feeder's half is
one inverse that no rule changes. Unlike momentum, it converges whatever the skew part of ``X``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from voltvar.arrays import Floats

_RELAXATION = 1.7
_CHECK_EVERY = 5
_WORST_CONDITION = 1e4  # weaker directions than this barely move a voltage


class Splitting:
    """Solves ``0 ∈ X q + offset + B(q)``, given the resolvent of a monotone, local ``B``."""

    def __init__(self, x: Floats) -> None:
        own = np.maximum(np.abs(x.diagonal()), 1e-9 * np.abs(x).max() + 1e-300)
        spectrum = np.linalg.eigvalsh((x + x.T) / (2 * np.sqrt(np.outer(own, own))))
        least = max(abs(spectrum[0]), abs(spectrum[-1]) / _WORST_CONDITION, 1e-12)
        #: Droop that is moved from the curves into ``X``, to keep that half monotone.
        self.shift_pu_per_kvar: Floats = max(-spectrum[0], 0.0) * own
        self.step_kvar_per_pu: Floats = 0.5 / (np.sqrt(least * max(spectrum[-1], least)) * own)
        self._x = x + np.diag(self.shift_pu_per_kvar)
        self._inverse = np.linalg.inv(self._x + np.diag(1 / self.step_kvar_per_pu))

    def solve(
        self,
        resolvent: Callable[[Floats], Floats],
        offset: Floats,
        start: Floats,
        *,
        tolerance: float,
        most_steps: int,
        transposed: bool = False,
    ) -> tuple[Floats, bool]:
        """Return a solution for each row of ``offset``, and whether all met the ``tolerance``."""
        x, inverse = (self._x, self._inverse) if transposed else (self._x.T, self._inverse.T)
        step = self.step_kvar_per_pu
        z = start - step * (start @ x + offset)
        for count in range(most_steps):
            q = resolvent(z)
            gap = ((2 * q - z) / step - offset) @ inverse
            gap -= q
            if count % _CHECK_EVERY == 0 and np.abs(gap / step).max() <= tolerance:
                return q, True
            gap *= _RELAXATION
            z += gap
        return resolvent(z), False
