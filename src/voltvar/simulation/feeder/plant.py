"""The feeder in time: apply the setpoints and the profiles, solve, and measure."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from voltvar.analysis.active_power import ActivePower, can_hold_back_watts
from voltvar.arrays import Bools, Floats
from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.grid.feeder import DEAD_PU
from voltvar.grid.linear import LinearModel
from voltvar.matrices import Matrix
from voltvar.results.rows import EquipmentState, Solution
from voltvar.rules.ruleset import DeviceSettings
from voltvar.simulation.feeder.equipment import Equipment
from voltvar.simulation.feeder.protection import Protection
from voltvar.simulation.feeder.step_inputs import StepInputs
from voltvar.simulation.messages import Notice
from voltvar.simulation.setup.conditions import Block
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site

_NO_FLOWS = (math.nan,) * 3


class Setpoints(NamedTuple):
    """What the agents ask of the inverters, one value for each DER."""

    q_kvar: Floats
    p_limit_kw: Floats | None = None  # None if no DER is limited


class Plant(Protocol):
    """Whatever plays the feeder."""

    #: Warnings that have not been taken yet.
    notices: list[Notice]

    def step(self, step: int, setpoints: Setpoints, interval_s: float | None = None) -> Solution:
        """Solve a step for the record. Its inputs hold for ``interval_s``, or the whole step."""

    def run_commands(self, step: int) -> None:
        """Run the commands of the events that are due, before a step is solved."""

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
        self._plan = plan
        site.settle_at(plan.time_s(plan.first_step))
        if plan.checkpoint:
            self.feeder.set_positions(np.array(plan.checkpoint["positions"]))
        self._name_restless_controls(plan.time_s(plan.first_step))
        self._probes, self._equipment = site.probes(), Equipment(self.feeder)
        self._trips = [
            (plan.step_at(event.at_s), plan.step_at(event.at_s + event.trip_s), der)
            for event, der in der_config.events
            if event.trip_s
        ]
        count = len(der_config.inverters)
        self._inputs = StepInputs(site.conditions, plan, len(self.feeder.loads) + count)
        self._v_pu = np.ones(count)
        self._recorded_taps = self.feeder.tap_operations
        self._x_der: Matrix | None = None
        #: What goes with `x_der`, if Volt/Watt or displaced watts add to the loop's gain.
        self.power: ActivePower | None = None
        self._dead_seen = False
        has_ride_through = any(plate.ride_through for plate in self.feeder.nameplates)
        self.protection = Protection(self.feeder, plan) if has_ride_through else None

    def step(self, step: int, setpoints: Setpoints, interval_s: float | None = None) -> Solution:
        feeder, interval_s = self.feeder, interval_s or self._plan.step_s
        solution = self._solve(
            step, self._inputs.at_step(step), setpoints, self._plan.time_s(step), interval_s, True
        )
        feeder.advance(interval_s)
        if self.protection:
            self.protection.watch(step, solution)
        return solution

    def solve_between(self, step: int, index: int, number: int, setpoints: Setpoints) -> Solution:
        """Take the sub-step that is ``index / number`` of the way to the next step."""
        interval_s = self._plan.step_s / number
        time_s = self._plan.time_s(step) + index * interval_s
        inputs = self._inputs.after_step(step, index, number)
        solution = self._solve(step, inputs, setpoints, time_s, interval_s, False)
        self.feeder.advance(interval_s)
        return solution

    def solve_held(self, step: int, setpoints: Setpoints) -> Solution:
        """Try setpoints at a step, with every control held and no time passing."""
        time_s = self._plan.time_s(step)
        return self._solve(step, self._inputs.at_step(step), setpoints, time_s, None, False)

    def move_controls(self, step: int) -> bool:
        """Let the controls judge the last solution. Return whether one moved within the step."""
        feeder, time_s = self.feeder, self._plan.time_s(step)
        if not feeder.controls_active:
            return False
        before = feeder.positions
        converged = feeder.solve(time_s, interval_s=0)
        moved_at_once = feeder.positions is not before
        return moved_at_once or (converged and feeder.move_controls(time_s + self._plan.step_s))

    def var_limits(self) -> tuple[Floats, Floats]:
        """Return the least and the most kvar that each DER could deliver in the last solve."""
        return self._var_limits

    def x_der(self, *, renew: bool) -> Matrix:
        """Return the plant's own pu/kvar among the DERs, if ``renew`` at the last solution."""
        if renew or self._x_der is None:
            model, feeder = LinearModel(self.feeder), self.feeder
            self._x_der = model.x_der
            if can_hold_back_watts(feeder.nameplates, feeder.p_kw[None]).any():
                plates = tuple(feeder.nameplates)
                self.power = ActivePower(model.r, model.r_der, feeder.p_kw[None].copy(), plates)
        return self._x_der

    def _solve(
        self,
        step: int,
        inputs: tuple[Block, int],
        setpoints: Setpoints,
        time_s: float,
        interval_s: float | None,
        recorded: bool,
    ) -> Solution:
        feeder, (block, row), (q_set_kvar, p_limit_kw) = self.feeder, inputs, setpoints
        offered_kw, online = block.powers.p_kw[row], self._online(step) if self._trips else None
        offer = offered_kw, block.least_kvar[row], block.most_kvar[row]
        if online is not None:
            offered_kw = offered_kw * online
        off_kw = limited_kw = None
        if protection := self.protection:
            offer, online = protection.allow(*offer), protection.among(online)
            off_kw, offered_kw = abs(offered_kw) - abs(offer[0] * online), offer[0] * online
            q_set_kvar = q_set_kvar if interval_s is None else protection.resumed(q_set_kvar)
        if p_limit_kw is not None:
            offer = feeder.capability.curtail(*offer, p_limit_kw)
            limited_kw = np.maximum(abs(offered_kw) - abs(offer[0]), 0.0)
        self._var_limits = offer[1:]
        p_kw, q_kvar = feeder.capability.deliver(*offer, q_set_kvar)
        if online is not None:
            p_kw, q_kvar = p_kw * online, q_kvar * online
        feeder.load_kw_pu[:] = block.powers.load_kw_pu[row]
        feeder.load_kvar_pu[:] = block.powers.load_kvar_pu[row]
        if feeder.other_solar:
            feeder.other_solar_pu[:] = block.powers.other_solar_pu[row]
        feeder.p_kw[:], feeder.q_kvar[:] = p_kw, q_kvar

        converged = feeder.solve(time_s, controls=interval_s is not None, interval_s=interval_s)
        monitored_pu, measured = feeder.v_pu, online
        if not converged:
            measured = np.zeros(len(p_kw), dtype=bool)
            self._name_restless_controls(time_s)
        elif monitored_pu[monitored_pu.argmin()] > DEAD_PU:
            self._v_pu = feeder.der_voltages(monitored_pu)
        else:
            monitored_pu, alive = self._without_dead(time_s)
            offered_kw, p_kw, q_kvar = offered_kw * alive, p_kw * alive, q_kvar * alive
            off_kw, limited_kw = (kw if kw is None else kw * alive for kw in (off_kw, limited_kw))
            measured = alive if online is None else alive & online
        flows, taps = _NO_FLOWS, 0
        if recorded:  # with the tap steps of the sub-steps since the last one
            flows = feeder.flows() if converged else _NO_FLOWS
            taps = feeder.tap_operations - self._recorded_taps
            self._recorded_taps += taps
        return Solution(
            time_s, converged, monitored_pu, self._v_pu, measured, offered_kw, p_kw, q_set_kvar,
            q_kvar, flows, taps, True, off_kw, limited_kw,
        )  # fmt: skip

    def run_commands(self, step: int) -> None:
        if self.feeder.run_commands(self._plan.time_s(step)):
            self._x_der = None

    def command_devices(self, step: int, settings: DeviceSettings) -> None:
        for device, values in settings.items():
            try:
                self._equipment.command(device, values, first=step == 0)
            except InputError as error:
                text = f"The settings for {device} were refused: {error.cause}."
                self.notices.append(Notice(text, self._plan.time_s(step)))
        if step == 0:  # devices start at rest under their first settings
            self._recorded_taps = self.feeder.tap_operations

    def equipment(self, solution: Solution) -> EquipmentState:
        return self._equipment.state(converged=solution.converged)

    def positions(self) -> Floats:
        return self.feeder.positions

    def probes(self) -> Floats:
        return self._probes.read()

    def _name_restless_controls(self, time_s: float) -> None:
        found = (text for text in self.feeder.warnings if text not in self.feeder.model_warnings)
        self.notices += [Notice(text, time_s) for text in found]

    def _online(self, step: int) -> Bools | None:
        tripped = [der for first, end, der in self._trips if first <= step < end]
        return ~np.isin(np.arange(len(self._v_pu)), tripped) if tripped else None

    def _without_dead(self, time_s: float) -> tuple[Floats, Bools]:
        dead = self.feeder.stop_dead_ders(time_s)
        monitored_pu = self.feeder.v_pu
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
