"""What it costs to leave voltages out of range, for the devices' positions and settings.

The cost alone would give up a few customers at the far end for many near the target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats

_PRICED_PU = 0.01  # a voltage that is this far out is worth the whole price
_ROUNDED_PU = 0.003  # the corner at the range's end: the linear model is no surer than this
_BEYOND_HELP_PU = 0.15  # more than a regulator's reach. Such a voltage is a fault in the model


@dataclass(frozen=True)
class Excursions:
    """A price on how far the lowest voltage is below the range, and the highest above it.

    A sum over the voltages would put a few customers out of range to ease many who are out anyway.
    """

    range_pu: tuple[float, float]
    price: float

    def value(self, v_pu: Floats) -> Floats:
        """Return the price of each scenario, whose voltages are along the last axis."""
        beyond_pu = self._beyond_pu(v_pu)
        worst_pu = np.array([beyond_pu.min(-1, initial=0), beyond_pu.max(-1, initial=0)])
        total_pu: Floats = (np.hypot(worst_pu, _ROUNDED_PU) - _ROUNDED_PU).sum(axis=0)
        return self.price * total_pu / _PRICED_PU

    def quadratic(self, v_pu: Floats, v_per_move: Floats) -> tuple[Floats, Floats]:
        """Return the mean price's gradient in the moves, and a quadratic term.

        Together they lie above the price of the voltages that are now the worst.
        """
        beyond_pu = self._beyond_pu(v_pu)
        nodes = np.concatenate([beyond_pu.argmin(axis=1), beyond_pu.argmax(axis=1)])
        worst_pu = np.concatenate([beyond_pu.min(1, initial=0), beyond_pu.max(1, initial=0)])
        counts = (worst_pu != 0) & (abs(worst_pu) < _BEYOND_HELP_PU)
        weights = counts / np.hypot(worst_pu, _ROUNDED_PU)
        weights *= self.price / _PRICED_PU / len(v_pu)
        rows = v_per_move[nodes]
        return (weights * worst_pu) @ rows, (rows.T * weights) @ rows / 2

    def of_taps(self, v_pu: Floats, v_per_step: Floats, taps: Floats) -> Floats:
        """Return the mean price of each course of one device's whole ``taps``.

        ``v_pu`` is time × path × monitored, at a tap of 0, and ``taps`` is time × path × courses.
        """
        steps = np.arange(taps.min(), taps.max() + 1)
        ends_pu = np.array([v_pu.min(axis=(0, 1)), v_pu.max(axis=(0, 1))])
        reached_pu = ends_pu + steps[[0, -1], None, None] * v_per_step
        near = self._beyond_pu(reached_pu).any(axis=(0, 1))
        v_pu, v_per_step = v_pu[..., near], v_per_step[near]
        table = np.stack([self.value(v_pu + step * v_per_step) for step in steps], axis=-1)
        prices = np.take_along_axis(table, (taps - steps[0]).round().astype(np.intp), axis=-1)
        return np.asarray(prices.mean(axis=(0, 1)))

    def _beyond_pu(self, v_pu: Floats) -> Floats:
        beyond_pu: Floats = v_pu - v_pu.clip(*self.range_pu)
        return beyond_pu.clip(-_BEYOND_HELP_PU, _BEYOND_HELP_PU)
