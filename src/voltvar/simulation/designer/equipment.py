"""The devices and losses of a design problem, from the designer's copy of the feeder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voltvar.analysis.equipment import Device, Devices, Losses
from voltvar.arrays import Floats
from voltvar.errors import RunError
from voltvar.grid.controls import Regulator
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import LinearModel, Powers
from voltvar.grid.losses import LossModel, real_form
from voltvar.grid.probes import Probes
from voltvar.grid.relays import needed_settings
from voltvar.matrices import dense
from voltvar.simulation.setup.site import Site

_DEAD_V = 1.0  # behind a control's voltage transformer
_LEAST_STEP_PU = 5e-4  # a tap that moves its own relay less is bypassed, or fed from behind
_LEAST_EFFECT_PU = 1e-5


@dataclass(frozen=True)
class StepEffects:
    """What one step up of each device changes, as one row for each."""

    readings: Floats  # the monitored voltages, and then the probes
    loss_kw: Floats
    volts: Floats  # at the nodes, in the form of `LossModel`


def measure_steps(feeder: Feeder, solve_and_read: Callable[[], Floats]) -> StepEffects:
    """Move each device by one step in turn. That is one power flow for each, and one more.

    The feeder is left solved, with its devices where they were.
    """
    devices, names, now = feeder.devices, feeder.engine.node_names(), feeder.positions

    def state() -> Floats:
        readings = solve_and_read()
        return np.concatenate([feeder.flows()[2:], real_form(feeder.node_volts(names)), readings])

    moved: list[Floats | None] = []
    signs = []
    for device in _describe(feeder) if feeder.controls_active else ():
        signs.append(1 if device.position < device.highest else -1)
        feeder.set_positions(devices.moved(now, {device.name: device.position + signs[-1]}))
        try:
            moved.append(state())
        except RunError:  # with no known effect, the device is left as it is
            moved.append(None)
        finally:
            feeder.set_positions(now)
    here = state()
    rows = [here if row is None else row for row in moved]
    changes = (np.reshape(rows, (-1, len(here))) - here) * np.array(signs)[:, None]
    loss_kw, volts, readings = np.split(changes, [1, 1 + 2 * len(names)], axis=1)
    return StepEffects(readings, loss_kw[:, 0], volts)


def problem_devices(
    site: Site, probes: Probes, model: LinearModel, steps: StepEffects, probes0: Floats
) -> Devices | None:
    """Return the devices of a problem, given its probes with no vars, or None if none can move."""
    if not (probes.regulators or probes.designed):
        return None
    feeder = site.feeder
    v_per_step, per_step = np.split(steps.readings.T, [len(feeder.monitored)])
    names = feeder.devices.names
    designed = np.array([names.index(d.name) for d in probes.designed], dtype=np.intp)
    volt_rows = probes.sensed_rows.start + np.arange(len(designed))
    volts, own_step_v = probes0[:, volt_rows].mean(axis=0), abs(per_step[volt_rows, designed])
    is_bank = designed >= len(feeder.devices.regulators)
    works = (volts > _DEAD_V) & (is_bank | (own_step_v > _LEAST_STEP_PU * volts))
    works &= abs(v_per_step[:, designed]).max(axis=0) > _LEAST_EFFECT_PU
    sensed = probes.sensed_rows.start + np.flatnonzero(np.tile(works, 3))
    return Devices(
        each=tuple(_describe(feeder)),
        range_pu=site.study.range_pu,
        following=np.array([names.index(r.name) for r in probes.regulators], dtype=np.intp),
        designed=designed[works],
        beyond_design=tuple(names[i] for i in designed[~works]),
        v_per_step=v_per_step,
        v_der_per_step=feeder.der_voltages(v_per_step.T).T,
        unbalance_per_step=per_step[probes.unbalance_rows],
        relay_per_step=per_step[probes.relay_rows],
        sensed_per_step=per_step[sensed],
        sensed_per_kvar=dense(model.x_probes[sensed]),
        sensed0=probes0[:, sensed],
    )


def problem_losses(
    feeder: Feeder, model: LinearModel, steps: StepEffects, powers: Powers
) -> Losses:
    """Return the losses in each scenario of ``powers``. ``model`` is linearized at their mean."""
    losses = LossModel(feeder, model)
    kw0, slopes = losses.with_no_vars(powers)
    # A bank's step is a change of current, like a DER's vars. A tap changes the network itself,
    # but scales the losses by only about 1%, which is as good as linear.
    is_bank = np.arange(len(steps.loss_kw)) >= len(feeder.devices.regulators)
    volts = steps.volts * is_bank[:, None]
    slopes_per_step = losses.slopes(volts)
    by_banks = 2 * losses.products(volts, losses.volts) - slopes_per_step @ feeder.q_kvar
    return Losses(
        kw0=kw0[:, None],
        slopes=slopes,
        hessian=losses.hessian,
        kw_per_step=np.where(is_bank, by_banks, steps.loss_kw),
        slopes_per_step=slopes_per_step,
        step_hessian=losses.products(volts, volts),
    )


def _describe(feeder: Feeder) -> list[Device]:
    devices = feeder.devices
    described, numbers = [], devices.numbers(feeder.positions).tolist()
    for each, position in zip(devices.each, numbers, strict=True):
        needed = needed_settings(feeder.engine, each)
        if isinstance(each, Regulator):
            most = max(each.most_taps, abs(position))
            delays_s = each.delay_s, each.tap_delay_s
            described.append(Device(each.name, position, -most, most, *delays_s, needed))
        else:
            described.append(Device(each.name, position, 0, each.steps, needed_settings=needed))
    return described
