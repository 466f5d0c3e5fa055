"""Bringing the rules to rest within a step, on the nonlinear feeder and with its controls.

This serves `time.settle`, and curves under a step that is much longer than their response.
"""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.rows import Decision, Solution
from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant, Setpoints
from voltvar.simulation.feeder.rest_estimate import RestEstimate
from voltvar.simulation.setup.plan import MOST_EXCHANGES, Plan

#: At rest, no law's next update moves its DER by more than this share of its kVA.
REST_SHARE = 4e-5
#: After a window of updates, a larger creep is rest too, if it moves no voltage by more than this.
_CREEP_SHARE, _CREEP_PU = 4e-4, 1e-6
_ESTIMATE_PU = 2e-5
_ESTIMATES_BEFORE_RENEWAL, _MOST_ESTIMATES = 6, 30
_WINDOW_UPDATES = 50


class Settler:
    """The agents' own laws say when they are at rest: they answer with the vars that they have."""

    def __init__(self, plant: OpenDssPlant, plan: Plan) -> None:
        self._plant, self._kva = plant, plant.feeder.capability.kva
        self._estimate = RestEstimate(plant, curves_only=not plan.settle)
        self._exchanges = 0

    def settle(
        self, step: int, setpoints: Setpoints, rules: RuleSet | None, peers: Peers
    ) -> tuple[Setpoints, bool]:
        """Return the last setpoints, and whether the rules and the controls are at rest there."""
        self._exchanges, visited = 0, set[bytes]()
        while True:
            setpoints, at_rest = self._settle_rules(step, setpoints, rules, peers)
            positions = self._plant.positions().tobytes()
            if not (at_rest and self._plant.move_controls(step)):
                return setpoints, at_rest
            # A relay that acts moves no tap, and is no cycle.
            if positions != self._plant.positions().tobytes():
                if positions in visited:
                    return setpoints, False
                visited.add(positions)

    def _settle_rules(
        self, step: int, setpoints: Setpoints, rules: RuleSet | None, peers: Peers
    ) -> tuple[Setpoints, bool]:
        estimates, restart, updates = 0, False, _Updates()
        while self._exchanges < MOST_EXCHANGES:
            solution = self._plant.solve_held(step, setpoints)
            if not solution.converged:
                break
            answer = peers.exchange(solution, restart=restart)
            self._exchanges += 1
            guess = None
            if estimates < _MOST_ESTIMATES:
                if estimates == _ESTIMATES_BEFORE_RENEWAL:
                    self._estimate.renew()
                guess = self._estimate.estimate(rules, solution, answer)
            if restart := guess is not None and guess[1] > _ESTIMATE_PU:
                assert guess
                setpoints, estimates = Setpoints(guess[0], answer.p_limit_kw), estimates + 1
                continue
            if updates.is_at_rest(solution, self._move_share(solution, setpoints, answer)):
                return setpoints, True
            setpoints = Setpoints(answer.q_next_kvar, answer.p_limit_kw)
            if updates.keep_swinging:
                break
        return setpoints, False

    def _move_share(self, solution: Solution, setpoints: Setpoints, answer: Decision) -> float:
        least_kvar, most_kvar = self._plant.var_limits()
        moves = abs(
            np.minimum(np.maximum(answer.q_next_kvar, least_kvar), most_kvar) - solution.q_kvar
        )
        if answer.p_limit_kw is not None or setpoints.p_limit_kw is not None:
            # A limit that is still above the offer may be on its way below it.
            before_kw, after_kw = (
                self._kva if limit is None else np.minimum(limit, self._kva)
                for limit in (setpoints.p_limit_kw, answer.p_limit_kw)
            )
            moves = np.maximum(moves, abs(after_kw - before_kw))
        if solution.measured is not None:
            moves = moves * solution.measured
        return float((moves / self._kva).max())


class _Updates:
    """Tells rest, and a swing that will never end, from the plain updates of the laws."""

    def __init__(self) -> None:
        self.keep_swinging = False
        self._count, self._last_window_pu = 0, np.inf
        self._window: list[Floats] = []

    def is_at_rest(self, solution: Solution, move_share: float) -> bool:
        if move_share <= REST_SHARE:
            return True
        window, self._count = self._window, self._count + 1
        window.append(solution.v_pu)
        may_creep = self._count > _WINDOW_UPDATES and move_share <= _CREEP_SHARE
        if may_creep and len(window) > 1 and abs(window[-1] - window[-2]).max() <= _CREEP_PU:
            return True
        if len(window) == _WINDOW_UPDATES:
            travel_pu = abs(np.diff(window, axis=0)).sum(axis=0).max()
            back_and_forth = travel_pu > 5 * abs(window[-1] - window[0]).max()
            self.keep_swinging = back_and_forth and travel_pu > 0.9 * self._last_window_pu
            self._window, self._last_window_pu = [], travel_pu
        return False
