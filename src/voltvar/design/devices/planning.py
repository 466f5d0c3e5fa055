"""The designed devices' part of one design: positions before the rules, and settings after them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.analysis.rest import settle
from voltvar.analysis.safe import safe_settings
from voltvar.arrays import Floats
from voltvar.design.ahead import Windows, look_ahead
from voltvar.design.devices.capacitor_settings import capacitor_settings
from voltvar.design.devices.dispatch import BestDispatch
from voltvar.design.devices.moves import move_devices, paths_ahead
from voltvar.design.devices.outlook import Outlook
from voltvar.design.devices.positions import best_moves
from voltvar.design.devices.regulator_settings import regulator_settings
from voltvar.design.prices import Prices
from voltvar.rules import DerRule, Inverter
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import DeviceSettings
from voltvar.study.design_options import DesignOptions

_SCENARIOS = 48
_PATH_ROWS, _LARGE_PATH_ROWS, _LARGE_DERS = 120, 30, 200


class DevicePlan:
    """Chooses where a problem's designed devices should stand.

    Args:
        problem: It has devices to design.
        inverters: The DERs, with their rule types.
        options: The study's ``design`` section.
        step_s: The rules' time step.
        first: The devices will start where they are wanted, so that moving them is free.
    """

    def __init__(
        self,
        problem: Problem,
        inverters: Sequence[Inverter],
        options: DesignOptions,
        step_s: float,
        *,
        first: bool,
    ) -> None:
        devices = problem.devices
        assert devices is not None
        self._options, self._inverters, self._step_s = options, inverters, step_s
        kinds = [rule_type(inverter.rule) for inverter in inverters]
        # An integrator does about what the best dispatch does, whether it is designed or not.
        self._free = np.array([kind.designed or kind.family == "proximal" for kind in kinds])
        self._fixed = ~self._free & [kind.family != "off" for kind in kinds]
        #: Devices × designed devices. A regulator that is left alone undoes what it senses.
        self._steps_per_move = np.eye(len(devices.each))[:, devices.designed]
        self._steps_per_move[devices.following] = (
            devices.steps_per_relay_pu() @ devices.relay_per_step[:, devices.designed]
        )
        widen = options.widen if options.source == "history" else 0.0
        ahead = look_ahead(problem, Windows(_SCENARIOS), widen, seed=0)
        dispatch = self._dispatch(ahead, self._undesigned_kvar(ahead))
        price = 0.0 if first else Prices.of(ahead, options).per_operation
        moves = best_moves(dispatch, *devices.room(devices.designed), price)
        self._start = 0 * moves if first else -moves
        every = np.arange(len(devices.each))
        #: The problem with the devices where they are wanted, which the rules are designed on.
        self.problem = move_devices(
            problem, np.clip((self._steps_per_move @ moves).round(), *devices.room(every))
        )

    @property
    def every_position(self) -> dict[str, int]:
        """`positions`, with where the devices that are left alone should then come to rest."""
        assert self.problem.devices is not None
        return {device.name: device.position for device in self.problem.devices.each}

    @property
    def positions(self) -> dict[str, int]:
        """The tap number, or the count of closed steps, that each designed device should reach."""
        devices = self.problem.devices
        assert devices is not None
        return {devices.each[i].name: devices.each[i].position for i in devices.designed}

    def settings(self, rules: Sequence[DerRule]) -> DeviceSettings:
        """Return the settings that take the devices there while the DERs run ``rules``."""
        outlook = self._outlook(rules)
        chosen = regulator_settings(outlook) | capacitor_settings(outlook)
        return {d.name: {**d.needed_settings, **chosen[d.name]} for d in outlook.devices}

    def _dispatch(self, scenarios: Problem, q_kvar: Floats) -> BestDispatch:
        held_kvar = q_kvar * ~self._free
        return BestDispatch(scenarios, self._options, self._steps_per_move, self._free, held_kvar)

    def _undesigned_kvar(self, scenarios: Problem) -> Floats:
        """Return the vars before any design, if some DER runs a rule that is not ours to choose."""
        if not self._fixed.any():
            return np.zeros(scenarios.v0_der.shape)
        safe = safe_settings(scenarios, self._inverters, self._step_s)
        pairs = zip(self._inverters, safe, strict=True)
        return settle(scenarios, [rule_type(i.rule).initial(i, each) for i, each in pairs])

    def _outlook(self, rules: Sequence[DerRule]) -> Outlook:
        rows = _PATH_ROWS if len(rules) <= _LARGE_DERS else _LARGE_PATH_ROWS
        paths, count, row_s = paths_ahead(self.problem, self._options, rows)
        devices = paths.devices
        assert devices is not None
        q_kvar = settle(paths, rules)
        designed = len(devices.designed)
        shape = self._dispatch(paths, q_kvar).curvature(np.zeros(designed))
        per_step = devices.sensed_per_step @ self._steps_per_move
        at_rest = per_step + devices.sensed_per_kvar @ shape.kvar_per_step
        sensed = devices.sensed0 + q_kvar @ devices.sensed_per_kvar.T
        return Outlook(
            devices=tuple(devices.each[i] for i in devices.designed),
            start=self._start,
            row_s=row_s,
            prices=Prices.of(paths, self._options),
            range_pu=devices.range_pu,
            v_pu=(paths.v0 + q_kvar @ paths.x.T).reshape(-1, count, paths.v0.shape[1]),
            v_per_step=devices.v_per_step @ self._steps_per_move,
            v_per_step_at_rest=shape.v_per_step,
            sensed=sensed.reshape(-1, count, 3, designed),
            sensed_per_step=per_step.reshape(3, designed, designed),
            sensed_per_step_at_rest=at_rest.reshape(3, designed, designed),
            sensed_per_rating=(devices.sensed_per_kvar * paths.kvar_max).reshape(3, designed, -1),
            gradients=shape.gradients.reshape(-1, count, designed),
            hessian=shape.hessian,
        )
