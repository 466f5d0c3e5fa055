"""One power flow of a prepared model, and the voltages that it gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Complexes, Floats
from voltvar.grid.context import DssContext
from voltvar.grid.library import TOO_MANY_CONTROL_ITERATIONS, DssError
from voltvar.grid.model_state import restless_controls
from voltvar.grid.terminals import Pair

#: The solver stops when no voltage moves by more. An integrator would act on a looser one's noise.
TOLERANCE_PU = 1e-6
MIN_ITERATIONS = 100
#: Below this a terminal counts as dead, and above the second no solution is believed.
DEAD_PU, ABSURD_PU = 0.5, 2.0
#: OpenDSS's control modes: off, static, event and time.
CONTROLS_OFF, CONTROLS_TO_REST, _NEXT_ACTION, CONTROLS_TIMED = -1, 0, 1, 2


class PowerFlow:
    """OpenDSS's solver, its clock and its queue of control actions."""

    def __init__(self, engine: DssContext, monitored: Sequence[Pair], nominal_v: Floats) -> None:
        self._engine, self._monitored, self._nominal_v = engine, monitored, nominal_v
        solution = self._solution = engine.dss.Solution
        #: Called directly in each step where a call cannot fail, which saves the wrapper's time.
        self._library = engine.dss.dss_lib
        self._iterations = max(solution.MaxIterations(), MIN_ITERATIONS)
        solution.MaxIterations(self._iterations)
        solution.MaxControlIterations(max(solution.MaxControlIterations(), MIN_ITERATIONS))
        solution.Convergence(min(solution.Convergence(), TOLERANCE_PU))
        engine.build_admittance()
        self.node_names: list[str] = []
        self._map_nodes()
        self._mode: int | None = None
        self._time_s: float | None = None
        self._same_nodes = False
        self._has_generators = bool(engine.names("Generator"))
        #: Whether a control may have acted in the last solve.
        self.acted = False
        #: The controls that were still acting when a solve gave up on them.
        self.restless: dict[str, None] = {}
        #: OpenDSS's words for the first solve that it refused.
        self.first_error = ""
        self.v_pu: Floats = np.ones(len(monitored))

    def solve(self, time_s: float, mode: int) -> bool:
        """Solve in one of the control modes, and return whether `v_pu` now holds a solution.

        A solve that fails is tried again from a cold start, with more iterations and then by
        Newton's method.
        """
        if mode != self._mode:
            self._mode = mode
            self._library.Solution_Set_ControlMode(mode)
        if time_s != self._time_s:  # else the controls' clock stays at their last action
            self._time_s = time_s
            hours, seconds = divmod(max(time_s, 0), 3600)
            self._library.Solution_Set_Hour(int(hours))
            self._library.Solution_Set_Seconds(seconds)
        self.acted = False
        return self._attempt() or self._retry()

    def start_afresh(self) -> None:
        """Forget the last solution, after a change to the circuit.

        A part that is now cut off then starts from no voltage, so its DERs cannot keep it alive.
        """
        self._engine.build_admittance()
        self._has_generators, self._same_nodes = bool(self._engine.names("Generator")), False
        self._map_nodes()
        self._start_cold()

    def next_action(self) -> tuple[float, int, str]:
        """Return the first waiting control action: its time, its code and its control's name."""
        if not self._library.CtrlQueue_Get_QueueSize():
            return np.inf, 0, ""
        _, hours, seconds, code, _, name = self._engine.dss.CtrlQueue.Queue()[1].split(",", 5)
        return 3600 * int(hours) + float(seconds), int(code), name.strip()

    def do_next_action(self) -> bool:
        """Carry out the actions that are due first, and return whether they changed the network.

        Event mode moves the controls' clock to them, and leaves that of the shapes where it is.
        """
        self._same_nodes = not self._library.YMatrix_Get_SystemYChanged()
        self._mode = _NEXT_ACTION
        self._library.Solution_Set_ControlMode(_NEXT_ACTION)
        self._solution.DoControlActions()
        return bool(self._library.YMatrix_Get_SystemYChanged())

    def node_volts(self, names: Sequence[str]) -> Complexes:
        """Return a copy of the last solution, in the order of these nodes."""
        volts = self._engine.node_volts()
        if names == self.node_names:
            return volts.copy()
        index = {name: i for i, name in enumerate(self.node_names)}
        return volts[[index.get(name, 0) for name in names]]

    def _map_nodes(self) -> None:
        """Find the monitored nodes by name, since editing the circuit can renumber them."""
        names = self._engine.node_names()
        if names != self.node_names:
            self.node_names = names
            index = {name: i for i, name in enumerate(names)}
            self._first, self._second = (
                np.array(
                    [index.get(f"{p.bus}.{p[end]}", 0) for p in self._monitored], dtype=np.intp
                )
                for end in (1, 2)
            )

    def _attempt(self) -> bool:
        library = self._library
        edited = library.YMatrix_Get_SystemYChanged() and not self._same_nodes
        self._same_nodes = False
        try:
            if self._has_generators and not library.YMatrix_Get_SolutionInitialized():
                # To start a generator that holds its voltage, OpenDSS works out the loads'
                # admittances anew and leaves the old ones in its matrix (`SetGeneratordQdV`).
                library.Solution_InitSnap()
                self._solution.SolveNoControl()
                library.YMatrix_Set_SystemYChanged(True)
            self._solution.SolveSnap()
            converged = library.Solution_Get_Converged()
        except DssError as error:  # controls that never come to rest, or a singular matrix
            converged = error.args[0] == TOO_MANY_CONTROL_ITERATIONS and self._name_restless()
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                self.first_error = self.first_error or " ".join(error.args[-1].split())
        if self._mode != CONTROLS_OFF:
            self.acted |= not converged or library.Solution_Get_ControlIterations() > 1
        if edited:
            self._map_nodes()
        if not converged:
            return False
        volts = self._engine.node_volts()
        v_pu = np.abs(volts[self._first] - volts[self._second]) / self._nominal_v
        # OpenDSS can call NaN converged. On short arrays `argmax` is much quicker than `max`.
        if len(v_pu) and not v_pu[v_pu.argmax()] < ABSURD_PU:
            return False
        self.v_pu = v_pu
        return True

    def _name_restless(self) -> bool:
        """Return whether the solution stands: it does if the controls' delays were left out."""
        self.acted = True
        try:
            self.restless.update(dict.fromkeys(restless_controls(self._engine)))
        except DssError:
            return False
        return self._mode == CONTROLS_TO_REST and bool(self._solution.Converged())

    def _retry(self) -> bool:
        algorithm = self._solution.Algorithm()
        self._solution.MaxIterations(5 * self._iterations)
        try:
            for attempt in (algorithm, 1 - algorithm):
                self._solution.Algorithm(attempt)
                self._start_cold()
                if self._attempt():
                    return True
            self._start_cold()  # so that the wreck does not spoil the next step
            return False
        finally:
            self._solution.Algorithm(algorithm)
            self._solution.MaxIterations(self._iterations)

    def _start_cold(self) -> None:
        self._engine.command("init")
        self._engine.dss.YMatrix.SolutionInitialized(False)
        self._engine.dss.YMatrix.SystemYChanged(True)
        self._engine.node_volts()[:] = 0
