"""A design problem: the linear model ``v = X q + v0`` and the scenarios to design for."""

from __future__ import annotations

from dataclasses import dataclass

from voltvar.arrays import Floats


@dataclass(frozen=True)
class Channel:
    """Further quantities that are linear in the vars: ``base + q @ x.T``."""

    names: tuple[str, ...]
    x: Floats  # quantities × DERs, per kvar
    base: Floats  # scenarios × quantities, at q = 0


@dataclass(frozen=True)
class Regulators:
    """What active regulators sense, at the taps where they now stand, in pu of their setpoints."""

    relay: Channel
    half_band_pu: Floats  # a regulator moves once its relay voltage is this far from 1


@dataclass(frozen=True)
class Problem:
    """Voltages are in pu and ``x`` in pu/kvar.

    With a ``step_s``, the scenarios are consecutive time steps, oldest first, and a design picks
    from them. Without one they have no order, and each is an equilibrium to design for.
    """

    x: Floats  # monitored × DERs
    v0: Floats  # scenarios × monitored, at q = 0
    x_der: Floats  # DERs × DERs: from the DERs' vars to their own voltages
    v0_der: Floats  # scenarios × DERs
    kvar_max: Floats
    der_names: tuple[str, ...]
    monitored_names: tuple[str, ...] = ()  # such as 675.1 or 712.1.2
    step_s: float | None = None
    #: Negative over positive sequence voltage at each three-phase bus: all the real parts, then
    #: all the imaginary parts. ``names`` has each bus once.
    unbalance: Channel | None = None
    regulators: Regulators | None = None
    #: Scenarios × DERs: the vars that each could deliver, where that may be below its rating.
    kvar_available: Floats | None = None
