"""What a design problem knows of the feeder beyond its voltages: its devices and its losses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.matrices import Matrix


@dataclass(frozen=True)
class Device:
    """A regulator or a switched capacitor. Positions are tap numbers, or closed steps."""

    name: str  # such as regcontrol.reg1 or capacitor.c1
    position: int
    lowest: int
    highest: int
    delay_s: float = 0.0
    tap_delay_s: float = 0.0
    #: OpenDSS properties that go with any designed settings, such as a capacitor's control type.
    needed_settings: Mapping[str, str | int] = field(default_factory=dict)

    @property
    def is_regulator(self) -> bool:
        return self.name.startswith("regcontrol.")


@dataclass(frozen=True)
class Devices:
    """The devices that can move, and what one step up of each does while the vars are held.

    Every ``*_per_step`` has a column for each device.
    """

    each: tuple[Device, ...]
    range_pu: tuple[float, float]  # the voltages that they are there to keep
    #: The regulators that keep their own settings, in the order of `Problem.regulators`.
    following: Ints
    #: The devices whose settings are to be designed, in the order of the ``sensed`` rows.
    designed: Ints
    v_per_step: Floats
    v_der_per_step: Floats
    unbalance_per_step: Floats
    relay_per_step: Floats
    #: What the designed devices sense: all their voltages, in the relays' volts; then their
    #: currents in phase with those, and then in quadrature, in pu of the current transformers.
    sensed_per_step: Floats
    sensed_per_kvar: Floats
    sensed0: Floats  # scenarios × those rows, with no vars
    #: Those that were to be designed, but are cut off or move no voltage that counts.
    beyond_design: tuple[str, ...] = ()

    def steps_per_relay_pu(self) -> Floats:
        """Return the square matrix from the following relays' errors to the taps that undo them."""
        # A tap that does not move its own relay, as at a dead bus, is taken to stay.
        return np.asarray(-np.linalg.pinv(self.relay_per_step[:, self.following], rcond=0.05))

    def room(self, index: Ints) -> tuple[Floats, Floats]:
        """Return how many steps these devices can still move down, as negatives, and up."""
        ends = [(d.lowest - d.position, d.highest - d.position) for d in self.each]
        down, up = np.array(ends, dtype=np.float64).reshape(-1, 2)[index].T
        return down, up


@dataclass(frozen=True)
class Losses:
    """The network's losses in kW, for vars ``q`` and device moves ``m`` in steps.

    They are ``kw0 + slopes · q + qᵀ hessian q + kw_per_step · m + mᵀ slopes_per_step q +
    mᵀ step_hessian m``.
    """

    kw0: Floats  # scenarios × 1
    slopes: Floats  # scenarios × DERs, in kW/kvar
    hessian: Matrix  # DERs × DERs
    kw_per_step: Floats
    slopes_per_step: Floats  # devices × DERs
    step_hessian: Floats

    def kw(self, q_kvar: Floats) -> Floats:
        """Return each scenario's losses under these vars, with the devices where they are."""
        kw: Floats = self.kw0[:, 0] + ((self.slopes + q_kvar @ self.hessian) * q_kvar).sum(axis=-1)
        return kw
