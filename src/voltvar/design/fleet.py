"""One design, from a problem to checked rules. Torch is imported only to train a rule."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from voltvar.analysis.equilibrium import settle
from voltvar.analysis.problem import Problem, voltage_cost
from voltvar.analysis.stability import check_rules
from voltvar.design.brief import Brief
from voltvar.rules import DerRule, Inverter, RuleSet
from voltvar.study.design_options import DesignOptions

if TYPE_CHECKING:
    from voltvar.design.objectives import Objective


def design_rules(
    problem: Problem,
    inverters: Sequence[Inverter],
    options: DesignOptions,
    *,
    step_s: float,
    in_force: RuleSet | None = None,
    cancel: threading.Event | None = None,
    objectives: Sequence[type[Objective]] = (),
) -> RuleSet:
    """Return one rule for each inverter, for DERs that update every ``step_s``."""
    brief = Brief(problem, inverters, options, step_s, cancel)
    rules = RuleSet(tuple(brief.initial), step_s=step_s, train_s=0.0)
    if brief.designed.any():
        from voltvar.design.implicit import train_implicit
        from voltvar.design.objectives import built_in
        from voltvar.design.unrolled import train_unrolled

        kinds = [kind for kind in (*built_in(), *objectives) if kind.wanted(problem, options)]
        began = time.perf_counter()
        train = train_implicit if options.method == "implicit" else train_unrolled
        trained = train(brief, kinds, None)
        rules = replace(
            rules,
            ders=tuple(brief.rules_with(trained.settings)),
            floor=voltage_cost(brief.picked, brief.best_kvar, options.target_pu),
            train_s=time.perf_counter() - began,
            warnings=trained.warnings,
            details=trained.details,
        )

    def cost_of(ders: Sequence[DerRule]) -> float:
        return voltage_cost(
            brief.picked, settle(brief.picked, ders, brief.solver), options.target_pu
        )

    everyone = range(len(inverters))
    return replace(
        rules,
        verdict=check_rules(problem, rules, step_s).verdict,
        cost=cost_of(rules.ders),
        cost_no_control=cost_of([brief.rule_as("none", i) for i in everyone]),
        cost_untrained=cost_of([brief.rule_as("untrained", i) for i in everyone]),
    )
