"""Whether a set of rules is stable on a feeder: by proof if there is one, else by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from voltvar.analysis.bounds import curve_gain
from voltvar.analysis.criterion import Loop, is_proven, obstacle_to_proof
from voltvar.analysis.equilibrium import curves_of
from voltvar.analysis.loop_gain import full_sun_gain
from voltvar.analysis.problem import Problem
from voltvar.analysis.simulated import (
    UnknownOutcome,
    substeps_of,
)
from voltvar.analysis.swing import find_swing
from voltvar.arrays import Ints
from voltvar.errors import InputError, name_some
from voltvar.matrices import Matrix, norm_is_below, principal, quick
from voltvar.rules import DerRule, RuleSet
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.substeps import INVERTER_CYCLE_S


@dataclass(frozen=True)
class Verdict:
    """What is known of a loop's stability, in the linear model.

    Attributes:
        verdict: ``proven`` holds for every scenario, and only of the built-in laws. ``simulated``
            holds for the scenarios that were tried. ``unknown`` is for a law that the linear
            model cannot run. The other is ``unstable``.
        reason: A sentence for the user.
    """

    verdict: Literal["proven", "simulated", "unstable", "unknown"]
    reason: str


def check_rules(problem: Problem, rules: RuleSet, step_s: float) -> Verdict:
    """Judge ``rules`` on the linear model: by `voltvar.analysis.criterion`, or else by simulation.

    Args:
        problem: The linear model and its scenarios.
        rules: One for each of the problem's DERs, in any order.
        step_s: The seconds between updates. Curves follow their voltage continuously instead.

    Raises:
        InputError: The rules are not for the problem's DERs.
    """
    ordered = match_rules(problem, rules)
    kinds = [rule_type(rule.rule) for rule in ordered]
    # A plugin's law need not keep to its own `q_max_kvar`, and may act with no vars at all.
    custom = np.array([kind.family == "custom" and kind.reads_voltage for kind in kinds])
    limit_kvar = np.minimum(curves_of(ordered).q_max_kvar, problem.kvar_max)
    index = np.flatnonzero((limit_kvar > 0) | custom)
    verdict = _prove(problem, ordered, index, step_s)
    if isinstance(verdict, Verdict):
        return verdict
    count = 16 if len(index) <= 200 else 4
    try:
        fault = find_swing(problem, ordered, index, step_s, count)
    except UnknownOutcome as error:
        return Verdict("unknown", f"It cannot be told, since {error.cause}.")
    if fault:
        return Verdict("unstable", fault)
    return Verdict(
        "simulated",
        f"There is no proof, since {verdict}, but the rules settled in "
        f"{min(count, len(problem.v0))} of the scenarios, and with every DER on its slope.",
    )


def _prove(problem: Problem, rules: Sequence[DerRule], index: Ints, step_s: float) -> Verdict | str:
    """Return a proof for the DERs at ``index``, which close the loop, or why there is none."""
    power = problem.power
    if power is not None and power.volt_watt is not None:
        return "Volt/Watt closes a second loop"
    if not len(index):
        idle = all(rule_type(rule.rule).reads_voltage for rule in rules)
        reason = "No DER changes its vars." if idle else "No DER's vars follow its voltage."
        return Verdict("proven", reason)
    acting = [rules[i] for i in index]
    if power is not None and power.steepest_displacement(power.available_kw)[:, index].any():
        return obstacle_to_proof(acting) or "vars displace watts"
    verdict = _prove_on(quick(principal(problem.x_der, index)), acting, step_s)
    if isinstance(verdict, str) or (gain := full_sun_gain(problem)) is None:
        return verdict
    if isinstance(_prove_on(quick(principal(gain, index)), acting, step_s), str):
        return "vars would displace watts in stronger sun"
    return Verdict("proven", f"{verdict.reason} That is while vars displace no watts, as here.")


def _prove_on(x: Matrix, acting: Sequence[DerRule], step_s: float) -> Verdict | str:
    if obstacle := obstacle_to_proof(acting):
        return obstacle
    if all(map(is_continuous, acting)):
        step_s = min(step_s, INVERTER_CYCLE_S)
    elif substeps_of(x, acting, step_s).number > 1:
        return "curves move between the other rules' updates"
    loop = Loop.of(x, acting, step_s)
    gain = curve_gain(x, loop.droop_pu_per_kvar) if loop.is_curve.all() else np.inf
    if gain < 1 and norm_is_below(x / loop.droop_pu_per_kvar[:, None], 1.0):
        return Verdict("proven", f"The curves' loop gain ‖diag(α)X‖₂ is {gain:.3f}, below 1.")
    if is_proven(loop):
        return Verdict("proven", "The frequency criterion holds, so every scenario settles.")
    return "the frequency criterion does not hold"


def match_rules(problem: Problem, rules: RuleSet) -> list[DerRule]:
    """Return the rules in the order of the problem's DERs."""
    by_name = {rule.name: rule for rule in rules.ders}
    missing = [name for name in problem.der_names if name not in by_name]
    extra = sorted(set(by_name) - set(problem.der_names))
    if missing or extra:
        causes = [f"there is no rule for {name_some(missing)}"] if missing else []
        causes += [f"the feeder has no DER {name_some(extra)}"] if extra else []
        raise InputError("; ".join(causes), remedy="Give rules that were made for these DERs.")
    return [by_name[name] for name in problem.der_names]
