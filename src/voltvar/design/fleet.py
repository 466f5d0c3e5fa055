"""One design, from a problem to checked rules. Torch is imported only to train a rule."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from voltvar.analysis.problem import Problem, pick_scenarios, voltage_cost, with_arrays
from voltvar.analysis.rest import come_to_rest, rest_on_curves
from voltvar.analysis.simulated import UnknownOutcome, has_custom_law
from voltvar.analysis.stability import Verdict, check_rules
from voltvar.design.task import DesignTask
from voltvar.errors import name_some
from voltvar.rules import DerRule, Inverter, RuleSet
from voltvar.study.design_options import DesignOptions

if TYPE_CHECKING:
    from voltvar.design.objectives import Objective

_SAME_REST_PU = 1e-3


def design_fleet(
    problem: Problem,
    inverters: Sequence[Inverter],
    options: DesignOptions,
    *,
    step_s: float,
    in_force: RuleSet | None = None,
    cancel: threading.Event | None = None,
    objectives: Sequence[type[Objective]] = (),
) -> RuleSet:
    """Return one rule for each inverter, for DERs that update every ``step_s``.

    Training starts from the rules ``in_force``, among others. If the new rules are unstable or
    do worse, the old ones come back with a warning. ``objectives`` are added to the study's.
    Setting ``cancel`` ends the design with a `RunError`.
    """
    if objectives:  # a user's term may hand `scenarios.x` to torch
        problem = with_arrays(problem)
    task = DesignTask(problem, inverters, options, step_s, cancel)
    if task.designed.any():
        from voltvar.design.choice import train_and_choose

        rules, verdict = train_and_choose(task, in_force, objectives)
    else:
        rules = RuleSet(tuple(task.initial), train_s=0.0)
        verdict = check_rules(problem, rules, step_s)

    scenarios = pick_scenarios(task.actual, options.scenarios)

    def cost_of(ders: Sequence[DerRule]) -> float:
        q_kvar, p_kw, _ = rest_on_curves(scenarios, ders, task.actual_solver)
        return voltage_cost(scenarios, q_kvar, options.target_pu, p_kw)

    if has_custom_law(rules.ders):
        rules = _with_simulated_cost(task, scenarios, rules)
    else:
        rules = replace(rules, cost=cost_of(rules.ders))
    if problem.power and rules.floor is not None and rules.cost is not None:
        # The floor holds the watts of one operating point, and these rules are a dispatch too.
        rules = replace(rules, floor=min(rules.floor, rules.cost))
    everyone = range(len(inverters))
    return replace(
        rules,
        step_s=step_s,
        cost_untrained=cost_of([task.rule_as("untrained", i) for i in everyone]),
        cost_no_control=cost_of([task.rule_as("none", i) for i in everyone]),
        verdict=verdict.verdict,
        warnings=(*_remarks(task, verdict), *rules.warnings),
        details={**rules.details, "scenarios": len(task.picked.v0), "stability": verdict.reason},
    )


def _with_simulated_cost(task: DesignTask, scenarios: Problem, rules: RuleSet) -> RuleSet:
    """Training took a plugin's law to rest on its curve. Its figures stand only if it does."""
    target_pu, solver = task.options.target_pu, task.actual_solver
    details = {key: value for key, value in rules.details.items() if "objective" not in key}
    try:
        q_kvar, p_kw, _ = come_to_rest(scenarios, rules.ders, solver, step_s=task.step_s)
    except UnknownOutcome as error:
        warning = f"The cost of these rules is not known, since {error.cause}."
        return replace(rules, warnings=(warning, *rules.warnings), details=details)
    rules = replace(rules, cost=voltage_cost(scenarios, q_kvar, target_pu, p_kw))
    if not task.designed.any():
        return rules
    assumed_kvar = rest_on_curves(scenarios, rules.ders, solver).q_kvar
    if np.abs((q_kvar - assumed_kvar) @ scenarios.x_der.T).max() <= _SAME_REST_PU:
        return rules
    warning = (
        "A plugin's law does not come to rest on the curve of its settings, as training took it "
        "to, so these settings may not be the best. The cost given is that of the law itself."
    )
    return replace(rules, warnings=(warning, *rules.warnings), details=details)


def _remarks(task: DesignTask, verdict: Verdict) -> Iterator[str]:
    unrated = [i.name for i in task.inverters if not i.nameplate.kvar_rating and i.rule != "none"]
    if unrated:
        yield f"With no var rating, {name_some(unrated)} cannot take part in Volt/VAR control."
    droop = task.safe[0].droop_pu_per_kvar
    if droop > 0 and (task.is_proximal & task.acting).any():
        yield (
            f"The incremental rules take a droop of at least {droop:.3g} pu/kvar, since X is "
            "singular or X + Xᵀ is not safely positive definite. DERs may share their terminals."
        )
    if verdict.verdict == "unknown":
        yield f"The rules' stability is not known. {verdict.reason}"
    if verdict.verdict == "unstable":
        yield (
            f"The rules are unstable in the linear model. {verdict.reason} Look at the settings "
            "that are not the designer's: fixed curves, steps, momentum, delays, response times, "
            "a Volt/Watt curve, and a plugin's own."
        )
