"""What the designed devices will sense in the next period, and what their moves would do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.analysis.equipment import Device
from voltvar.arrays import Floats
from voltvar.design.prices import Prices

_BACK_OFF_PU = 0.003  # for the linear model's error, and the seconds that the rules need
_REACHED = 0.3  # of its largest effect: a device answers for the voltages that it moves this much


@dataclass(frozen=True)
class Outlook:
    """The paths ahead, with the devices at their chosen positions and the rules at rest.

    Arrays begin with time × path. A device here is a designed one.
    """

    devices: tuple[Device, ...]  # each at its chosen position
    start: Floats  # where each stands before the push, in steps from there
    row_s: float
    prices: Prices
    range_pu: tuple[float, float]
    v_pu: Floats  # time × path × monitored
    v_per_step: Floats  # monitored × devices, with the vars held
    v_per_step_at_rest: Floats  # the same once the rules have answered
    sensed: Floats  # time × path × (volts, in-phase current, quadrature current) × devices
    sensed_per_step: Floats  # 3 × devices × devices, with the vars held
    sensed_per_step_at_rest: Floats  # the same once the rules have answered
    sensed_per_rating: Floats  # 3 × devices × DERs: for each one's rated vars
    gradients: Floats  # time × path × devices: of the objective, for each step
    hessian: Floats

    def headroom_pu(self, device: int) -> tuple[Floats, Floats]:
        """Return how far the voltages that a device moves can fall, and rise, and stay in range."""
        effect = self.v_per_step[:, device] * np.sign(self.sensed_per_step[0, device, device])
        v_pu = self.v_pu[..., effect >= min(_REACHED * effect.max(), effect.max())]
        low, high = self.range_pu
        return v_pu.min(axis=-1) - low - _BACK_OFF_PU, high - _BACK_OFF_PU - v_pu.max(axis=-1)
