"""The DERs' watts in the linear model: ``v = v0 + X q + R (p − available)``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.matrices import Matrix
from voltvar.rules.settings import Nameplate
from voltvar.rules.var_capability import VarCapability
from voltvar.rules.volt_watt import VoltWattLimiter

_MOST_ROUNDS = 300
_LEAST_STRIDE = 0.02
_STALL_ROUNDS, _STALL_TOLERANCES = 6, 40
#: The most that watts at rest may be off, as a share of the kVA.
AT_REST_SHARE = 2e-5


@dataclass(frozen=True)
class ActivePower:
    """What each DER could give, and what holding some of it back does to the voltages.

    A problem's ``v0`` is with every DER at ``available_kw``.
    """

    r: Matrix  # monitored × DERs, in pu/kW
    r_der: Matrix  # DERs × DERs
    available_kw: Floats  # scenarios × DERs
    nameplates: tuple[Nameplate, ...]

    @cached_property
    def capability(self) -> VarCapability:
        return VarCapability(self.nameplates)

    @cached_property
    def volt_watt(self) -> VoltWattLimiter | None:
        """For its curves alone. A simulation makes one of its own."""
        return VoltWattLimiter.of(self.nameplates)

    @cached_property
    def full_sun_kw(self) -> Floats:
        """The most that each DER may be offered, in these scenarios or later."""
        rated_kw = np.array([plate.rated_kw for plate in self.nameplates])
        most_kw: Floats = np.maximum(rated_kw, abs(self.available_kw).max(axis=0))
        return most_kw

    def offered_kw(self, v_der_pu: Floats) -> Floats:
        """Return the available power, within the Volt/Watt limits that these voltages lead to."""
        if self.volt_watt is None:
            return self.available_kw
        return np.minimum(self.available_kw, self.volt_watt.at_rest_kw(v_der_pu, self.available_kw))

    def output_kw(self, offered_kw: Floats, q_kvar: Floats) -> Floats:
        """Return what is left of an offer once these vars have displaced their watts."""
        return self.capability.deliver(offered_kw, q_kvar, q_kvar, q_kvar)[0]

    def output_at_rest(self, v_der_pu: Floats, q_kvar: Floats) -> Floats:
        """Return the kW under steady vars. ``v_der_pu`` is with those vars and all the watts."""
        p_kw = self.output_kw(self.available_kw, q_kvar)
        if self.volt_watt is None:
            return p_kw

        def answer(p_kw: Floats) -> Floats:
            v_pu = v_der_pu + (p_kw - self.available_kw) @ self.r_der.T
            return self.output_kw(self.offered_kw(v_pu), q_kvar)

        return find_rest(answer, p_kw, AT_REST_SHARE * self.capability.kva)

    def steepest_displacement(self, offered_kw: Floats) -> Floats:
        """Return the most kW that each DER gives up for one more kvar, under this offer."""
        capability = self.capability
        most_kvar = np.maximum(capability.absorb_kvar, capability.inject_kvar)
        return capability.displaced_kw_per_kvar(offered_kw, most_kvar)


def can_hold_back_watts(nameplates: Sequence[Nameplate], available_kw: Floats) -> Bools:
    """Return which DERs have Volt/Watt, or vars that displace watts here or in full sun."""
    capability = VarCapability(nameplates)
    sun_kw = np.maximum([plate.rated_kw for plate in nameplates], abs(available_kw).max(axis=0))
    most_kvar = np.maximum(capability.absorb_kvar, capability.inject_kvar)
    displaces = capability.displaced_kw_per_kvar(sun_kw, most_kvar) > 0
    has_volt_watt: Bools = np.array([plate.volt_watt is not None for plate in nameplates])
    return has_volt_watt | displaces


def find_rest(answer: Callable[[Floats], Floats], start: Floats, tolerance: Floats) -> Floats:
    """Return, for each row, the values that ``answer`` gives back unchanged.

    Curtailment lowers the voltage that called for it, so plain repetition would overshoot. Each
    row's stride comes from its last two residuals, which is Aitken's relaxation.
    """
    values, residual, stride = start, answer(start) - start, np.full((len(start), 1), 0.5)
    sizes: list[float] = []
    for count in range(_MOST_ROUNDS):
        sizes.append(float((abs(residual) / (tolerance + 1e-300)).max()))
        # A large fleet's equilibria are iterative, and the residual ends in their own error.
        stalled = count > _STALL_ROUNDS and sizes[-1] > 0.5 * sizes[-1 - _STALL_ROUNDS]
        if sizes[-1] <= 1 or (stalled and sizes[-1] < _STALL_TOLERANCES):
            break
        values = values + stride * residual
        before, residual = residual, answer(values) - values
        change = residual - before
        secant = -(before * change).sum(axis=1) / (np.square(change).sum(axis=1) + 1e-300)
        # The longest stride shrinks, which ends any jumping across the corner of a curve.
        longest = max(10 / (10 + count), _LEAST_STRIDE)
        stride = np.where(secant[:, None] > 0, stride * secant[:, None], longest)
        stride = np.clip(stride, _LEAST_STRIDE, longest)
    return values
