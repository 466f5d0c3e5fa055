"""How much weaker the grid may get before a set of rules rings."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from voltvar.analysis.problem import Problem
from voltvar.analysis.stability import check_rules
from voltvar.matrices import is_large
from voltvar.rules.ruleset import RuleSet

_MOST_TIMES = 16
_HALVINGS, _LARGE_HALVINGS = 6, 3  # of a factor of 2: to 1% and 9%


def grid_margin(problem: Problem, rules: RuleSet, step_s: float) -> dict[str, Any]:
    """Return by what factor every impedance may grow, on the linear model and with no guard.

    The result has ``stable_times``, up to which the rules settle, ``proven_times``, up to which
    that is proven, and a ``description``. A factor is None if that fails on the grid as it is.
    """

    @functools.cache
    def verdict(times: float) -> str:
        power = problem.power
        weaker = replace(
            problem,
            x_der=times * problem.x_der,
            power=power and replace(power, r_der=times * power.r_der),
        )
        return check_rules(weaker, rules, step_s).verdict

    halvings = _LARGE_HALVINGS if is_large(len(problem.der_names)) else _HALVINGS
    stable = _largest(lambda times: verdict(times) in ("proven", "simulated"), halvings)
    proven = _largest(lambda times: verdict(times) == "proven", halvings)
    description = _describe(stable, proven)
    if verdict(1.0) == "unknown":
        description = "The linear model cannot tell whether these rules ring."
    return {"stable_times": stable, "proven_times": proven, "description": description}


def _largest(holds: Callable[[float], bool], halvings: int) -> float | None:
    if not holds(1.0):
        return None
    low = 1.0
    while low < _MOST_TIMES and holds(2 * low):
        low *= 2
    if low >= _MOST_TIMES:
        return low
    high = 2 * low
    for _ in range(halvings):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return math.floor(100 * low) / 100


def _describe(stable: float | None, proven: float | None) -> str:
    if stable is None:
        return "There is no margin: the rules ring on the grid as it is."
    if stable >= _MOST_TIMES:
        text = f"The rules do not ring even with {_MOST_TIMES} times the grid's impedance."
    else:
        text = (
            f"The grid's impedance may grow {stable:.2f} times, so its fault level may fall by "
            f"{1 - 1 / stable:.0%}, before the rules ring."
        )
    if proven is None:
        return f"{text} That is by simulation."
    return f"{text} They are proven stable up to {proven:.3g} times."
