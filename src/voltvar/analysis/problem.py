"""A design problem: the linear model ``v = X q + v0`` and the scenarios to design for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltvar.analysis.active_power import ActivePower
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
    kvar_max: Floats  # the larger of each DER's two limits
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
    #: Scenarios × DERs: the vars that each could absorb. With it, `kvar_available` is to inject.
    kvar_absorb_available: Floats | None = None
    #: The DERs' watts, where vars displace them, Volt/Watt limits them, or a law reads them.
    power: ActivePower | None = None
    #: Scenarios × DERs, in training alone: the vars of the rules that never read their voltage.
    fixed_kvar: Floats | None = None
    #: The standard deviation of each DER's voltage reading, which steps and momentum amplify.
    noise_pu: Floats | None = None


def map_scenarios(
    problem: Problem,
    change: Callable[[Floats], Floats],
    change_limits: Callable[[Floats], Floats] | None = None,
) -> Problem:
    """Return an unordered problem with ``change`` applied to each array of scenarios.

    ``change_limits`` takes its place for what the DERs have available, which no trend carries on.
    """

    def limit(values: Floats | None) -> Floats | None:
        return None if values is None else (change_limits or change)(values)

    def changed(channel: Channel) -> Channel:
        return replace(channel, base=change(channel.base))

    unbalance, regulators, power = problem.unbalance, problem.regulators, problem.power
    devices, losses = problem.devices, problem.losses
    return replace(
        problem,
        v0=change(problem.v0),
        v0_der=change(problem.v0_der),
        step_s=None,
        unbalance=None if unbalance is None else changed(unbalance),
        regulators=regulators and replace(regulators, relay=changed(regulators.relay)),
        kvar_available=limit(problem.kvar_available),
        kvar_absorb_available=limit(problem.kvar_absorb_available),
        power=power and replace(power, available_kw=(change_limits or change)(power.available_kw)),
        fixed_kvar=limit(problem.fixed_kvar),
        devices=devices and replace(devices, sensed0=change(devices.sensed0)),
        losses=losses and replace(losses, kw0=change(losses.kw0), slopes=change(losses.slopes)),
    )


def with_arrays(problem: Problem) -> Problem:
    """Return the problem with its sensitivities of voltages as arrays, however large."""

    def formed(channel: Channel) -> Channel:
        return replace(channel, x=dense(channel.x))

    unbalance, regulators, power = problem.unbalance, problem.regulators, problem.power
    return replace(
        problem,
        power=power and replace(power, r=dense(power.r), r_der=dense(power.r_der)),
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


def voltage_cost(
    problem: Problem, q_kvar: Floats, target_pu: float = 1.0, p_kw: Floats | None = None
) -> float:
    """Return the mean over the scenarios of ``Σ (v − target)²`` in pu²: the paper's cost.

    Args:
        problem: The linear model and its scenarios.
        q_kvar: The setpoints, scenarios × DERs, positive when injected.
        target_pu: The voltage to aim at.
        p_kw: The DERs' output, if the problem has their watts. By default it is what these vars
            and Volt/Watt leave of the available power.
    """
    error_pu = q_kvar @ problem.x.T + problem.v0 - target_pu
    if (power := problem.power) is not None:
        if p_kw is None:
            p_kw = power.output_at_rest(q_kvar @ problem.x_der.T + problem.v0_der, q_kvar)
        error_pu += (p_kw - power.available_kw) @ power.r.T
    return float(np.square(error_pu).sum(axis=-1).mean())


def var_limits(problem: Problem, q_max_kvar: Floats) -> Floats:
    """Return scenarios × DERs: ``q_max_kvar``, or less where the inverter cannot inject it."""
    return _within(problem, np.minimum(q_max_kvar, problem.kvar_max), problem.kvar_available)


def var_range(problem: Problem, offered_kw: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the least and the most kvar, scenarios × DERs, at the available kW or a lower one."""
    most_kvar, absorb = var_limits(problem, problem.kvar_max), problem.kvar_absorb_available
    least_kvar = -(most_kvar if absorb is None else _within(problem, problem.kvar_max, absorb))
    if problem.power is None or offered_kw is None:
        return least_kvar, most_kvar
    power = problem.power
    return power.capability.curtail(power.available_kw, least_kvar, most_kvar, offered_kw)[1:]


def _within(problem: Problem, limit_kvar: Floats, available_kvar: Floats | None) -> Floats:
    if available_kvar is None:
        return np.broadcast_to(limit_kvar, problem.v0_der.shape)
    return np.minimum(limit_kvar, np.maximum(available_kvar, 0.0))


def available_vars(least_kvar: Floats, most_kvar: Floats, kvar_max: Floats) -> dict[str, Any]:
    """Return the fields of a `Problem` for a range of vars, without those that say nothing."""
    limited, unequal = (most_kvar < kvar_max).any(), (least_kvar != -most_kvar).any()
    return {
        "kvar_available": most_kvar if limited else None,
        "kvar_absorb_available": -least_kvar if unequal else None,
    }
