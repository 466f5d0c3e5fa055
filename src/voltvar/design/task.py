"""What one design is asked to do, and what it may change."""

from __future__ import annotations

import functools
import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from voltvar.analysis.criterion import obstacle_to_proof
from voltvar.analysis.equilibrium import EquilibriumSolver
from voltvar.analysis.floor import best_dispatch
from voltvar.analysis.loop_gain import loop_gain
from voltvar.analysis.problem import Problem, pick_scenarios
from voltvar.analysis.rest import rest_on_curves
from voltvar.analysis.safe import safe_settings
from voltvar.arrays import Bools, Floats
from voltvar.design.operating_point import linearize
from voltvar.design.settings import Settings, settings_of, with_settings
from voltvar.errors import InputError, RunError
from voltvar.matrices import Matrix, by_size, quick
from voltvar.rules import DerRule, Inverter
from voltvar.rules.registry import rule_type
from voltvar.study.design_options import DesignOptions

_EQUILIBRIUM_TOLERANCE = 2e-5
_LARGE_EQUILIBRIUM_TOLERANCE = 5e-5  # it bounds the worst voltage, and most of so many do better


def _is_numbers(matrix: Matrix) -> bool:
    return bool(matrix.size and np.isfinite(matrix @ np.ones(matrix.shape[1])).all())


def _solver_for(x_der: Matrix) -> EquilibriumSolver:
    large = not isinstance(x_der, np.ndarray)
    return EquilibriumSolver(
        x_der, _LARGE_EQUILIBRIUM_TOLERANCE if large else _EQUILIBRIUM_TOLERANCE
    )


class DesignTask:
    """A problem, its inverters, and the rules that they would run with no design."""

    def __init__(
        self,
        problem: Problem,
        inverters: Sequence[Inverter],
        options: DesignOptions,
        step_s: float,
        cancel: threading.Event | None = None,
    ) -> None:
        if tuple(inverter.name for inverter in inverters) != tuple(problem.der_names):
            raise InputError(
                "the inverters are not the problem's DERs",
                remedy="Give one inverter for each of `der_names`, in that order.",
            )
        if not all(map(_is_numbers, (problem.x, problem.v0, problem.x_der, problem.v0_der))):
            raise RunError("the linear model or the scenarios are empty, or are not all numbers")
        problem = replace(problem, x=by_size(problem.x), x_der=quick(problem.x_der))
        self.inverters, self.options, self.step_s = inverters, options, step_s
        #: What verdicts and costs are of. Training sees `problem`, which is linear in the vars.
        self.actual = self.problem = problem
        #: From the DERs' vars to their own voltages, as steps and slopes have to allow for.
        self.loop_gain = loop_gain(problem)
        self._cancel = cancel
        self.picked = pick_scenarios(problem, options.scenarios)
        self.safe = safe_settings(problem, inverters, step_s)
        self.actual_solver = self.solver = _solver_for(problem.x_der)
        self.initial = [self.rule_as(inverter.rule, i) for i, inverter in enumerate(inverters)]
        self.initial_settings = settings_of(self.initial)
        self.rating_kvar: Floats = np.array(
            [inverter.nameplate.kvar_rating for inverter in inverters]
        )

        kinds = [rule_type(inverter.rule) for inverter in inverters]
        families = np.array([kind.family for kind in kinds])
        self.is_curve: Bools = families == "curve"
        self.is_proximal: Bools = families == "proximal"
        #: The DERs whose reference, deadband, droop and saturation are to be chosen.
        self.designed: Bools = np.array([kind.designed for kind in kinds]) & (self.rating_kvar > 0)
        self.acting: Bools = self.initial_settings.q_max_kvar > 0
        #: Whether `voltvar.design.rollout` describes every DER's law.
        self.can_roll_out = not obstacle_to_proof(list(compress(self.initial, self.acting)))
        tunable = self.designed & self.is_proximal
        self.free_step: Bools = tunable & [i.step_kvar_per_pu is None for i in inverters]
        self.free_beta: Bools = (
            tunable & [i.beta_max is None for i in inverters] & (self.initial_settings.beta_max > 0)
        )

    @functools.cached_property
    def best_kvar(self) -> Floats:
        """The best dispatch in each of the picked scenarios."""
        return best_dispatch(self.picked, self.options.target_pu)

    def linearize_at(self, rules: Sequence[DerRule]) -> float:
        """Make `problem` exact where ``rules`` rest. Return by how many pu it was off there."""
        actual, before = self.actual, self.picked
        if actual.power is None and all(rule_type(rule.rule).reads_voltage for rule in rules):
            return 0.0
        self.problem = linearize(actual, rules, self.actual_solver)
        self.picked = after = pick_scenarios(self.problem, self.options.scenarios)
        self.solver = self.actual_solver
        if after.x_der is not actual.x_der:
            self.solver = _solver_for(after.x_der)
        self.__dict__.pop("best_kvar", None)
        q_kvar = rest_on_curves(after, rules, self.solver.another()).q_kvar
        off_pu = after.v0_der - before.v0_der + q_kvar @ after.x_der.T - q_kvar @ before.x_der.T
        return float(np.sqrt(np.square(off_pu).mean()))

    def rule_as(self, kind: str, index: int) -> DerRule:
        """Return the rule that the DER at ``index`` would run, undesigned, as that type."""
        return rule_type(kind).initial(self.inverters[index], self.safe[index])

    def rules_with(self, settings: Settings[Floats]) -> list[DerRule]:
        """Return the rules in which the designed DERs have ``settings``."""
        return [
            with_settings(rule, settings, i) if self.designed[i] else rule
            for i, rule in enumerate(self.initial)
        ]

    def stop_if_cancelled(self) -> None:
        """Raise if the design is no longer wanted."""
        if self._cancel is not None and self._cancel.is_set():
            raise RunError("the design was cancelled")
