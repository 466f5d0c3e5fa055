"""Where the laws will come to rest, by the plant's linear model. It only saves iterations."""

from __future__ import annotations

import numpy as np

from voltvar.analysis.equilibrium import Curves, EquilibriumSolver, curves_of
from voltvar.arrays import Bools, Floats
from voltvar.errors import RunError
from voltvar.results.rows import Decision, Solution
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import DerRule
from voltvar.simulation.feeder.plant import OpenDssPlant


class RestEstimate:
    """An integrator's slow modes take thousands of updates, and this takes them in a few solves."""

    def __init__(self, plant: OpenDssPlant, *, curves_only: bool) -> None:
        self._plant, self._curves_only = plant, curves_only
        self._solver: EquilibriumSolver | None = None
        self._rules: RuleSet | None = None
        self._held: list[DerRule] = []
        self._versions: Floats = np.empty(0)

    def renew(self) -> None:
        """Linearize again, at the plant's present solution."""
        self._solver = EquilibriumSolver(self._plant.x_der(renew=True))

    def estimate(
        self, rules: RuleSet | None, solution: Solution, answer: Decision
    ) -> tuple[Floats, float] | None:
        """Return setpoints, and how far they would move a DER's voltage in pu. None if not known.

        A law that is not known to rest on its curve keeps the setpoint of its ``answer``.
        """
        # An unstable loop has an equilibrium too, but never reaches it.
        if not rules or rules.verdict == "unstable":
            return None
        if rules is not self._rules or not np.array_equal(answer.rules_version, self._versions):
            self._take_rules(rules, answer.rules_version)
        known = self._known & (answer.rules_version > 0)
        if solution.measured is not None:
            known &= solution.measured
        if not known.any():
            return None
        if self._solver is None:
            self.renew()
        assert self._solver
        x, q_kvar = self._solver.x, solution.q_kvar * known
        least_kvar, most_kvar = self._plant.var_limits()
        limit_kvar = np.where(answer.q_next_kvar > 0, most_kvar, -least_kvar) * known
        curves = self._curves._replace(q_max_kvar=np.minimum(self._curves.q_max_kvar, limit_kvar))
        try:
            rest_kvar = self._solver.solve(curves, (answer.v_seen_pu - x @ q_kvar)[None])[0]
        except RunError:
            return None
        gap_pu = float(abs(x @ (rest_kvar - q_kvar)).max())
        return np.where(known, rest_kvar, answer.q_next_kvar), gap_pu

    def _take_rules(self, rules: RuleSet, versions: Floats) -> None:
        """An agent that has lost a push, or not had it yet, still runs its rule from before."""
        pairs = zip(rules.ders, self._held or rules.ders, versions.tolist(), strict=True)
        self._held = [n if v == rules.version or n.rule != o.rule else o for n, o, v in pairs]
        self._rules, self._versions = rules, versions
        self._curves: Curves = curves_of(self._held)
        self._known: Bools = np.array([self._rests_on_curve(rule) for rule in self._held])

    def _rests_on_curve(self, rule: DerRule) -> bool:
        kind = rule_type(rule.rule)
        moves = is_continuous(rule) or not self._curves_only
        return moves and (kind.family in ("proximal", "curve") or kind.designed)
