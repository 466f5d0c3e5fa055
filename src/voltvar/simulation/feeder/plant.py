"""The feeder in time: apply the setpoints and the profiles, solve, and measure."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.grid.feeder import DEAD_PU
from voltvar.results.rows import EquipmentState, Solution
from voltvar.rules.ruleset import DeviceSettings
from voltvar.simulation.feeder.equipment import Equipment
from voltvar.simulation.messages import Notice
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site

_BLOCK_VALUES = 60_000  # profiles are worked out this many at a time: soon done, even in real time
_NO_FLOWS = (math.nan,) * 3


class Setpoints(NamedTuple):
    """What the agents ask of the inverters, one value for each DER."""

    q_kvar: Floats
    p_limit_kw: Floats | None = None  # None if no DER is limited


class Plant(Protocol):
    """Whatever plays the feeder."""

    #: Warnings that have not been taken yet.
    notices: list[Notice]

    def step(self, step: int, setpoints: Setpoints) -> Solution: ...

    def command_devices(self, step: int, settings: DeviceSettings) -> None:
        """Give regulators and capacitors a push's settings, before a step is solved."""

    def equipment(self, solution: Solution) -> EquipmentState:
        """Return the devices' moves in a step, and the worst loading in its last solution."""

    def positions(self) -> Floats:
        """Return where the taps and capacitors stand."""

    def probes(self) -> Floats:
        """Return the last solution's unbalance and relay voltages, if a design needs them."""


class OpenDssPlant:
    def __init__(self, site: Site, der_config: DerConfiguration, plan: Plan) -> None:
        self.feeder = site.feeder
        self.notices: list[Notice] = []
        self._conditions, self._plan = site.conditions, plan
        site.settle_at(plan.time_s(plan.first_step))
        if plan.checkpoint:
            self.feeder.set_positions(np.array(plan.checkpoint["positions"]))
        self._probes, self._equipment = site.probes(), Equipment(self.feeder)
        self._trips = [
            (plan.step_at(event.at_s), plan.step_at(event.at_s + event.trip_s), der)
            for event, der in der_config.events
            if event.trip_s
        ]
        self._block_steps = max(
            _BLOCK_VALUES // (len(self.feeder.loads) + len(der_config.inverters)), 1
        )
        self._on: Bools | None = None
        self._load_block(plan.first_step)
        self._v_pu = np.ones(len(der_config.inverters))
        self._dead_seen = False

    def step(self, step: int, setpoints: Setpoints) -> Solution:
        q_set_kvar, p_limit_kw = setpoints
        row = step - self._block_start
        if row >= self._block_steps:
            self._load_block(step)
            row = 0
        feeder, block, time_s = self.feeder, self._block, self._plan.time_s(step)
        offered_kw, online = block.powers.p_kw[row], self._online(step) if self._trips else None
        p_kw, q_kvar = feeder.capability.deliver(
            offered_kw, block.least_kvar[row], block.most_kvar[row], q_set_kvar
        )
        if p_limit_kw is not None:
            p_kw = np.minimum(p_kw, np.maximum(p_limit_kw, 0.0))
        if online is not None:
            offered_kw, p_kw, q_kvar = offered_kw * online, p_kw * online, q_kvar * online
        feeder.load_kw_pu[:] = block.powers.load_kw_pu[row]
        feeder.load_kvar_pu[:] = block.powers.load_kvar_pu[row]
        feeder.other_solar_pu[:] = block.powers.other_solar_pu[row]
        feeder.p_kw[:], feeder.q_kvar[:] = p_kw, q_kvar

        operations = feeder.tap_operations
        converged = feeder.solve(time_s)
        monitored_pu, measured = feeder.v_pu, online
        if not converged:
            measured = np.zeros(len(p_kw), dtype=bool)
        elif monitored_pu.min() > DEAD_PU:
            self._v_pu = feeder.der_voltages(monitored_pu)
        else:
            monitored_pu, alive = self._without_dead(monitored_pu, time_s)
            offered_kw, p_kw, q_kvar = offered_kw * alive, p_kw * alive, q_kvar * alive
            measured = alive if online is None else alive & online
        return Solution(
            time_s, converged, monitored_pu, self._v_pu, measured, offered_kw, p_kw, q_set_kvar,
            q_kvar, feeder.flows() if converged else _NO_FLOWS, feeder.tap_operations - operations,
        )  # fmt: skip

    def command_devices(self, step: int, settings: DeviceSettings) -> None:
        for device, values in settings.items():
            try:
                self._equipment.command(device, values, first=step == 0)
            except InputError as error:
                text = f"The settings for {device} were refused: {error.cause}."
                self.notices.append(Notice(text, self._plan.time_s(step)))

    def equipment(self, solution: Solution) -> EquipmentState:
        return self._equipment.state(converged=solution.converged)

    def positions(self) -> Floats:
        return self.feeder.positions

    def probes(self) -> Floats:
        return self._probes.read()

    def _load_block(self, step: int) -> None:
        steps = np.arange(step, min(step + self._block_steps, self._plan.steps))
        self._block = self._conditions.at(self._plan.start_s + steps * self._plan.step_s, self._on)
        self._block_start, self._on = step, self._block.on[-1]

    def _online(self, step: int) -> Bools | None:
        tripped = [der for first, end, der in self._trips if first <= step < end]
        return ~np.isin(np.arange(len(self._v_pu)), tripped) if tripped else None

    def _without_dead(self, monitored_pu: Floats, time_s: float) -> tuple[Floats, Bools]:
        dead = monitored_pu <= DEAD_PU
        if not self._dead_seen:
            self._dead_seen = True
            text = (
                f"At {format_time(time_s)}, {dead.sum()} monitored voltages fell below {DEAD_PU} "
                f"pu, such as {self.feeder.monitored[dead.argmax()]}. While they stay there they "
                "are left out of the cost, and their DERs count as off line."
            )
            self.notices.append(Notice(text, time_s))
        monitored_pu = np.where(dead, np.nan, monitored_pu)
        v_pu = self.feeder.der_voltages(monitored_pu)
        alive = ~np.isnan(v_pu)
        self._v_pu = np.where(alive, v_pu, self._v_pu)
        return monitored_pu, alive
