"""A study's feeder in time: solve it, let its controls act, and read its voltages."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from voltvar.arrays import Bools, Complexes, Floats
from voltvar.errors import name_some
from voltvar.grid.event_commands import event_commands
from voltvar.grid.model import FeederModel, master_file
from voltvar.grid.power_flow import (
    CONTROLS_OFF,
    CONTROLS_TIMED,
    CONTROLS_TO_REST,
    DEAD_PU,
    TOLERANCE_PU,
    PowerFlow,
)
from voltvar.grid.voltage_holders import VoltageHolders
from voltvar.study.schema import Study

__all__ = ["DEAD_PU", "TOLERANCE_PU", "Feeder", "master_file"]

#: OpenDSS gives the times of its queue to about 1e-5 s.
_SAME_TIME_S = 1e-4
#: Bounds the work for a control that hunts with next to no delay.
_MOST_MOVES_IN_AN_INTERVAL = 2000
_TAP_CHANGE = 0  # the code of that action of a RegControl
_NO_VOLTAGE_PU = 1e-3
_CLASSES_WITH_MEMORY = ("Storage", "InvControl", "ExpControl")


class Feeder(FeederModel):
    """A prepared model that can be solved. Write its input arrays in place, then `solve`.

    One step of a time series is ``solve(time_s)`` and then ``advance(step_s)``.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._holders = VoltageHolders(self.engine)
        self._flow = PowerFlow(self.engine, self.monitored, self.nominal_v)
        self._find_special_equipment()
        self._commands = deque(event_commands(study))
        self._step_s = study.time.step_s
        self.engine.dss.Solution.StepSize(self._step_s)
        #: The monitored voltages in the last solution.
        self.v_pu: Floats = self._flow.v_pu
        self.positions = self.devices.positions()
        #: Single tap steps and capacitor steps since the feeder was built.
        self.tap_operations = self.capacitor_operations = 0
        #: Called after each move of a tap or capacitor, with its time and the new `positions`.
        self.on_move: Callable[[float, Floats], None] | None = None
        #: Rises whenever the commands of events have run.
        self.edits = 0
        self._moved_s = 0.0
        self._regulators = {name.split(".", 1)[1] for name in self.engine.names("RegControl")}

    def solve(
        self,
        time_s: float,
        *,
        controls: bool = True,
        settle: bool = False,
        interval_s: float | None = None,
    ) -> bool:
        """Solve the power flow, and return whether `v_pu` now holds a solution.

        Args:
            time_s: The time, from midnight, at which the model's own shapes are read.
            controls: False holds every control, and starts none of their timers.
            settle: Bring active controls to rest, however long their delays.
            interval_s: How long the inputs hold: by default, the study's step. Active controls
                make every move that falls due before it is over, and the solution follows them.
        """
        if not (controls and self.controls_active):
            return self._solve(time_s, CONTROLS_OFF)
        if settle:
            return self._solve(time_s, CONTROLS_TO_REST)
        end_s = time_s + (self._step_s if interval_s is None else interval_s)
        converged = self._solve(time_s, CONTROLS_TIMED)
        for _ in range(_MOST_MOVES_IN_AN_INTERVAL):
            if not (converged and self.move_controls(end_s)):
                break
            converged = self._solve(time_s, CONTROLS_TIMED)
        return converged

    def move_controls(self, before_s: float) -> bool:
        """Make the next move of the controls if it is due before a time, and return whether it was.

        The controls judge by the last `solve` that did not hold them. Solve again after a move.
        """
        while self.controls_active:
            due_s, code, control = self._flow.next_action()
            if due_s > before_s - _SAME_TIME_S:
                break
            # A regulator at its last tap would go on trying for as long as it is solved again.
            if (
                self._flow.do_next_action()
                or code != _TAP_CHANGE
                or control not in self._regulators
            ):
                self._count_moves(due_s)
                return True
        return False

    def advance(self, interval_s: float) -> None:
        """End a step of this length: move on storage's charge and inverter controls' averages."""
        if self._has_memory:
            self.engine.dss.Solution.StepSize(interval_s)
            self.engine.dss.Solution.Cleanup()

    def stop_dead_ders(self, time_s: float) -> Bools:
        """Return which monitored voltages are dead in the last solution.

        A DER that has lost only some of its phases is stopped on the others too, by a new solve.
        """
        dead = self.v_pu <= DEAD_PU
        stopped = self.der_voltages(dead.astype(np.float64)) > 0
        still_fed = self.der_voltages(self.v_pu) > _NO_VOLTAGE_PU
        if (stopped & still_fed & ((self.p_kw != 0) | (self.q_kvar != 0))).any():
            self.p_kw[stopped] = self.q_kvar[stopped] = 0
            self.solve(time_s, controls=False)
            dead |= self.v_pu <= DEAD_PU
        return dead

    def run_commands(self, time_s: float) -> bool:
        """Run the commands of the study's events up to a time, and return whether there were any.

        Each runs once. `monitored` stays as it is, and what is cut off reads 0.
        """
        commands, latest_s = self._commands, time_s + 1e-6 * self._step_s
        if not commands or commands[0].at_s > latest_s:
            return False
        while commands and commands[0].at_s <= latest_s:
            self._run_command(commands.popleft())
        self._holders.hold_only_where_fed()
        self._flow.start_afresh()
        self._find_special_equipment()
        self._count_moves(time_s)
        self.edits += 1
        return True

    def set_positions(self, positions: Floats) -> None:
        """Put the taps and capacitors where they stood at some other time."""
        self.devices.move_to(positions)
        self.positions = self.devices.positions()

    def flows(self) -> tuple[float, float, float]:
        """Return the kW and kvar into the feeder's head, and its losses in kW."""
        circuit = self.engine.dss.Circuit
        kw, kvar = circuit.TotalPower()
        for source in self._current_sources:  # OpenDSS counts them as part of the head
            source_kw, source_kvar = self.engine.select(source).TotalPowers()[:2]
            kw, kvar = kw - source_kw, kvar - source_kvar
        return -kw, -kvar, circuit.Losses()[0] / 1000

    def node_volts(self, names: Sequence[str]) -> Complexes:
        """Return a copy of the last solution, in the order of these nodes."""
        return self._flow.node_volts(names)

    @property
    def warnings(self) -> list[str]:
        """What is probably wrong with the model, as far as the solves until now have shown."""
        restless = (
            f"These controls never come to rest: {name_some(self._flow.restless)}. Check that each "
            "band is wider than the change that one move makes, that no two controls oppose each "
            "other, and that an inverter control's `deltaq_factor` is small enough."
        )
        refused = f"OpenDSS refused a solve: {self._flow.first_error}"
        found = [restless] * bool(self._flow.restless) + [refused] * bool(self._flow.first_error)
        return self.model_warnings + found

    @property
    def node_count(self) -> int:
        return len(self._flow.node_names) - 1

    def _find_special_equipment(self) -> None:
        self._has_memory = any(self.engine.names(kind) for kind in _CLASSES_WITH_MEMORY)
        self._current_sources = self.engine.names("Isource")

    def _solve(self, time_s: float, mode: int) -> bool:
        flow = self._flow
        if self._is_dispatched:
            self.dispatch.apply(max(time_s, 0))
        converged = flow.solve(time_s, mode)
        self.v_pu = flow.v_pu
        if flow.acted:
            self._count_moves(max(time_s, self._moved_s))
        return converged

    def _count_moves(self, time_s: float) -> None:
        before, after = self.positions, self.devices.positions()
        if (before != after).any():
            self.positions, self._moved_s = after, time_s
            self.tap_operations += self.devices.tap_operations(before, after)
            self.capacitor_operations += self.devices.capacitor_operations(before, after)
            if self.on_move:
                self.on_move(time_s, after)
