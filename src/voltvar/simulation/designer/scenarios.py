"""Design problems from the designer's own copy of the feeder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from voltvar.analysis.problem import Channel, Problem, Regulators, available_vars
from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.design.devices.planning import DevicePlan
from voltvar.errors import RunError
from voltvar.grid.feeder import DEAD_PU
from voltvar.grid.linear import LinearModel, Powers
from voltvar.rules.registry import rule_type
from voltvar.rules.settings import Inverter
from voltvar.simulation.designer.active_power import with_active_power
from voltvar.simulation.designer.dead_nodes import without_dead
from voltvar.simulation.designer.equipment import (
    StepEffects,
    measure_steps,
    problem_devices,
    problem_losses,
)
from voltvar.simulation.designer.history import MOST_ROWS, Window, stride
from voltvar.simulation.designer.model_copy import designers_site, stated_noise_pu
from voltvar.simulation.feeder.schedule import period_steps
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.conditions import Block
from voltvar.simulation.setup.site import Site

#: Above this many DERs, the model is solved only as often as there are scenarios.
_MOST_DERS_FOR_A_SERIES = 200
_ROWS_WITHOUT_TRAINING = 12


class ProblemSource(Protocol):
    """What the designer knows of the feeder."""

    def problem(self, request: Request, window: Window | None) -> tuple[Problem, list[str]]:
        """Return the problem for a request, with warnings. ``window`` is what was measured."""

    def der_voltages(self, window: Window) -> Floats:
        """Return the metered voltage of each DER, in each row."""


class DesignModel:
    """A second OpenDSS model, so that linearizing never holds up the feeder's own steps."""

    def __init__(self, site: Site) -> None:
        site = designers_site(site)
        self._site, self._feeder, self._study = site, site.feeder, site.study
        self._period_steps = period_steps(site.study)
        self._probes = site.probes()
        self._dead = np.zeros(len(site.feeder.monitored), dtype=bool)
        self._rule_names: Sequence[str] = ()
        self._has_commands = any(event.command for event in site.study.events)

    def problem(self, request: Request, window: Window | None) -> tuple[Problem, list[str]]:
        self._rule_names = request.rules
        # Only what has happened by the request: unlike a swap, a command is no plan of ours.
        if self._feeder.run_commands(float(self._time_s(request.step))):
            self._probes = self._site.probes()
        if request.positions is None:
            self._site.settle_at(float(self._time_s(request.step)))
            if self._site.designed:
                self._move_near_the_design(request)
        else:
            self._feeder.set_positions(np.array(request.positions))
        if window is not None and self._study.design.source == "history":
            problem, warnings = self._from_measurements(window), list[str]()
        else:
            problem, warnings = self._from_model(request, window)
        problem = replace(problem, noise_pu=stated_noise_pu(self._site))
        if not self._dead.any():
            return problem, warnings
        dead_ders = self._feeder.der_voltages(self._dead.astype(np.float64)) > 0
        problem, text = without_dead(problem, self._dead, dead_ders, self._study.design.target_pu)
        return problem, [*warnings, text]

    def der_voltages(self, window: Window) -> Floats:
        return self._feeder.der_voltages(window.monitored_pu)

    def _from_measurements(self, window: Window) -> Problem:
        """``v0 = v − X q`` also absorbs most of what the linear model gets wrong."""
        times_s = self._time_s(window.steps)
        block = self._site.conditions.at(times_s)
        powers = replace(block.powers, p_kw=window.p_kw, q_kvar=window.q_kvar)
        readings = np.hstack([window.monitored_pu, window.probes])
        model, effects = self._linearize(powers.mean(), times_s.mean())
        if len(effects.readings):  # make each row what it would have read at the present taps
            numbers = self._feeder.devices.numbers
            readings += (
                numbers(self._feeder.positions) - numbers(window.positions)
            ) @ effects.readings
        step_s = stride(self._period_steps) * self._study.time.step_s
        measured = replace(block, powers=powers)
        return self._assemble(model, effects, readings, measured, step_s, block.powers.p_kw)

    def _move_near_the_design(self, request: Request) -> None:
        """A first design may move the taps too far for one linear model to span."""
        feeder, study = self._feeder, self._study
        pairs = zip(self._site.der_config().inverters, request.rules, strict=True)
        inverters = [replace(inverter, rule=rule) for inverter, rule in pairs]
        rough, _ = self._from_model(request, None, rough=True)
        plan = DevicePlan(rough, inverters, study.design, study.time.step_s, first=True)
        feeder.set_positions(feeder.devices.moved(feeder.positions, plan.every_position))

    def _from_model(
        self, request: Request, window: Window | None, *, rough: bool = False
    ) -> tuple[Problem, list[str]]:
        steps, in_order = self._model_steps(request, rough)
        times_s = self._time_s(steps)
        block = self._site.conditions.at(times_s)
        q_kvar = np.zeros_like(block.most_kvar)
        if window is not None:
            q_kvar = np.clip(window.q_kvar.mean(axis=0), block.least_kvar, block.most_kvar)
        powers = replace(block.powers, q_kvar=q_kvar)
        solved, readings = [], []
        for row, time_s in enumerate(times_s):
            powers.apply(self._feeder, row)
            if self._solve(time_s):
                solved.append(row)
                readings.append(self._read())
        warnings = []
        if len(solved) < len(steps):
            warnings.append(
                f"{len(steps) - len(solved)} scenarios did not converge and were left out."
            )
        if not solved:
            raise self._no_solution(times_s[0])
        covered_s = times_s[-1] - times_s[0]
        cut_short = times_s[0] - self._study.time.step_s < self._site.conditions.first_s
        if (
            cut_short
            and self._study.design.source == "history"
            and covered_s < self._study.design.every_s / 4
        ):
            warnings.append(
                f"The profiles begin at {format_time(max(times_s[0], 0))}, so the design saw "
                f"only {covered_s / 60:.0f} min of the past. Start later, or give more data."
            )
        powers = Powers(**{name: values[solved] for name, values in vars(powers).items()})
        model, effects = self._linearize(powers.mean(), times_s.mean())
        block = Block(powers, block.least_kvar[solved], block.most_kvar[solved], block.on[solved])
        step_s = float(times_s[1] - times_s[0]) if in_order and len(times_s) > 1 else None
        problem = self._assemble(model, effects, np.array(readings), block, step_s, powers.p_kw)
        return problem, warnings

    def _model_steps(self, request: Request, rough: bool) -> tuple[Floats, bool]:
        """Return the steps to solve, and whether a design is to treat them as a time series."""
        time, design = self._study.time, self._study.design
        if design.source == "forecast":
            first = min(request.from_step, time.steps - 1)
            last = min(first + self._period_steps, time.steps) - 1
        else:
            earliest = np.ceil((self._site.conditions.first_s - time.start_s) / time.step_s - 1e-6)
            first, last = int(max(request.step - self._period_steps + 1, earliest)), request.step
        rows = MOST_ROWS
        if rough or not (self._site.designed or any(rule_type(n).designed for n in request.rules)):
            rows = _ROWS_WITHOUT_TRAINING
        elif len(request.rules) > _MOST_DERS_FOR_A_SERIES:
            rows = design.scenarios
        if design.scenarios > MOST_ROWS and rows != _ROWS_WITHOUT_TRAINING:
            rows = design.scenarios
        every = max((last - first + 1) // rows, 1)
        return np.arange(last, first - 1, -every, dtype=np.float64)[
            ::-1
        ], rows != _ROWS_WITHOUT_TRAINING

    def _linearize(self, powers: Powers, time_s: float) -> tuple[LinearModel, StepEffects]:
        def solve_and_read() -> Floats:
            if not self._solve(time_s):
                raise self._no_solution(time_s)
            return self._read()

        powers.apply(self._feeder)
        effects = measure_steps(self._feeder, solve_and_read)
        return LinearModel(self._feeder, probes=self._probes), effects

    def _assemble(
        self,
        model: LinearModel,
        effects: StepEffects,
        readings: Floats,
        block: Block,
        step_s: float | None,
        available_kw: Floats,
    ) -> Problem:
        feeder, probes, q_kvar = self._feeder, self._probes, block.powers.q_kvar
        v0, probes0 = np.split(readings, [len(feeder.monitored)], axis=1)
        v0, probes0 = v0 - q_kvar @ model.x.T, probes0 - q_kvar @ model.x_probes.T
        split, relays = probes.unbalance_rows.stop, probes.relay_rows
        unbalance = Channel(probes.unbalance_buses, model.x_probes[:split], probes0[:, :split])
        regulators = Regulators(
            Channel(
                tuple(each.element for each in probes.regulators),
                model.x_probes[relays],
                probes0[:, relays],
            ),
            np.array([each.band_v / 2 / each.setpoint_v for each in probes.regulators]),
        )
        priced = self._study.design.objective.loss_weight > 0
        problem = Problem(
            x=model.x,
            v0=v0,
            x_der=model.x_der,
            v0_der=feeder.der_voltages(v0),
            kvar_max=feeder.capability.kvar_max,
            der_names=tuple(der.name for der in feeder.ders),
            monitored_names=tuple(map(str, feeder.monitored)),
            step_s=step_s,
            unbalance=unbalance if split else None,
            regulators=regulators if probes.regulators else None,
            devices=problem_devices(self._site, probes, model, effects, probes0),
            losses=problem_losses(feeder, model, effects, block.powers) if priced else None,
            **available_vars(block.least_kvar, block.most_kvar, feeder.capability.kvar_max),
        )
        return with_active_power(
            problem,
            feeder,
            model,
            self._rule_names,
            available_kw=available_kw,
            p_kw=block.powers.p_kw,
        )

    def _solve(self, time_s: float) -> bool:
        converged = self._feeder.solve(max(time_s, 0), controls=False)
        self._dead = self._feeder.stop_dead_ders(max(time_s, 0)) & converged
        return converged and (self._has_commands or not self._dead.all())

    def _no_solution(self, time_s: float) -> RunError:
        when = format_time(round(time_s) % 86400)
        if self._dead.all():
            return RunError(
                f"{self._feeder.monitored[0]} is below {DEAD_PU} pu around {when}, as after an "
                "open phase or a blown fuse",
                remedy="Mend what feeds it, or take its load out with `disable` in `commands`.",
            )
        return RunError(
            f"the model's power flow does not converge around {when}",
            remedy="Check the size and unit of the load and solar with `voltvar inspect`.",
        )

    def _read(self) -> Floats:
        v_pu = np.where(self._dead, self._study.design.target_pu, self._feeder.v_pu)
        return np.concatenate([v_pu, self._probes.read()])

    def _time_s(self, step: Floats | int) -> Floats:
        return self._study.time.start_s + np.asarray(step, np.float64) * self._study.time.step_s


def first_problem(site: Site, inverters: Sequence[Inverter]) -> tuple[Problem, list[str]]:
    """Return the problem that precedes a study's first push, with warnings."""
    return DesignModel(site).problem(Request(0, 0, tuple(each.rule for each in inverters)), None)
