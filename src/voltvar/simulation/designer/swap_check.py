"""A verdict on the fleet that runs between a swap and the next push."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from voltvar.analysis.problem import Problem
from voltvar.analysis.stability import check_rules
from voltvar.errors import name_some
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import Inverter


def check_swaps(
    problem: Problem, pushed: RuleSet, inverters: Sequence[Inverter], step_s: float
) -> tuple[list[str], dict[str, Any]]:
    """Judge the pushed rules with the swaps made since. Return warnings, and a design's details.

    A swap to a designed type or to `untrained` takes safe settings, which the push has allowed for.
    Any other type, such as a standard curve, brings its own.
    """
    ders, swapped = list(pushed.ders), {}
    for i, (rule, inverter) in enumerate(zip(pushed.ders, inverters, strict=True)):
        if inverter.rule != rule.rule and rule.safe:
            kind = rule_type(inverter.rule)
            ders[i] = kind.initial(inverter, rule.safe)
            if kind.reads_voltage and (kind.family == "custom" or not kind.designed):
                swapped[inverter.name] = inverter.rule
    if set(swapped.values()) <= {"untrained"}:
        return [], {}
    verdict = check_rules(problem, replace(pushed, ders=tuple(ders)), step_s)
    details = {"swap": {"ders": swapped, "verdict": verdict.verdict, "reason": verdict.reason}}
    if verdict.verdict != "unstable":
        return [], details
    swaps = name_some(f"{name} to {rule}" for name, rule in swapped.items())
    text = (
        f"The swap of {swaps} is unstable beside the rules that were in force. {verdict.reason} "
        "Swap to `curve`, whose slope is safe on this feeder, or lengthen `response_s`."
    )
    return [text], details
