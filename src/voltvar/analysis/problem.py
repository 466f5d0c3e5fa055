"""A design problem: the linear model ``v = X q + v0`` and the scenarios to design for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from voltvar.analysis.equipment import Devices, Losses
from voltvar.arrays import Floats, Ints
from voltvar.matrices import Matrix, dense


@dataclass(frozen=True)
class Channel:
    """Further quantities that are linear in the vars: ``base + q @ x.T``."""

    names: tuple[str, ...]
    x: Matrix  # quantities × DERs, per kvar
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

    The matrices are NumPy arrays, or for a large fleet `voltvar.matrices.MatrixFree`.
    """

    x: Matrix  # monitored × DERs
    v0: Floats  # scenarios × monitored, at q = 0
    x_der: Matrix  # DERs × DERs: from the DERs' vars to their own voltages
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
    #: These two come from a study's model. A problem file has neither.
    devices: Devices | None = None
    losses: Losses | None = None


def map_scenarios(problem: Problem, change: Callable[[Floats], Floats]) -> Problem:
    """Return an unordered problem with ``change`` applied to each array of scenarios."""

    def changed(channel: Channel) -> Channel:
        return replace(channel, base=change(channel.base))

    unbalance, regulators, available = problem.unbalance, problem.regulators, problem.kvar_available
    devices, losses = problem.devices, problem.losses
    return replace(
        problem,
        v0=change(problem.v0),
        v0_der=change(problem.v0_der),
        step_s=None,
        unbalance=None if unbalance is None else changed(unbalance),
        regulators=regulators and replace(regulators, relay=changed(regulators.relay)),
        kvar_available=None if available is None else change(available),
        devices=devices and replace(devices, sensed0=change(devices.sensed0)),
        losses=losses and replace(losses, kw0=change(losses.kw0), slopes=change(losses.slopes)),
    )


def with_arrays(problem: Problem) -> Problem:
    """Return the problem with its sensitivities of voltages as arrays, however large."""

    def formed(channel: Channel) -> Channel:
        return replace(channel, x=dense(channel.x))

    unbalance, regulators = problem.unbalance, problem.regulators
    return replace(
        problem,
        x=dense(problem.x),
        x_der=dense(problem.x_der),
        unbalance=unbalance and formed(unbalance),
        regulators=regulators and replace(regulators, relay=formed(regulators.relay)),
    )


def take_scenarios(problem: Problem, rows: Ints) -> Problem:
    """Return an unordered problem with the scenarios in ``rows``."""
    return map_scenarios(problem, lambda values: values[rows])


def pick_scenarios(problem: Problem, count: int) -> Problem:
    """Return at most ``count`` scenarios, evenly spread, as an unordered problem."""
    total = len(problem.v0)
    count = min(count, total)
    return take_scenarios(problem, ((np.arange(count) + 0.5) * total / count).astype(np.intp))


def voltage_cost(problem: Problem, q_kvar: Floats, target_pu: float = 1.0) -> float:
    """Return the mean over the scenarios of ``Σ (v − target)²`` in pu²: the paper's cost.

    Args:
        problem: The linear model and its scenarios.
        q_kvar: The setpoints, scenarios × DERs, positive when injected.
        target_pu: The voltage to aim at.
    """
    error_pu = q_kvar @ problem.x.T + problem.v0 - target_pu
    return float(np.square(error_pu).sum(axis=-1).mean())


def var_limits(problem: Problem, q_max_kvar: Floats) -> Floats:
    """Return scenarios × DERs: ``q_max_kvar``, or less where the inverter cannot deliver it."""
    limit_kvar = np.minimum(q_max_kvar, problem.kvar_max)
    if problem.kvar_available is None:
        return np.broadcast_to(limit_kvar, problem.v0_der.shape)
    return np.minimum(limit_kvar, np.maximum(problem.kvar_available, 0.0))
