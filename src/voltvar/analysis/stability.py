"""Whether a set of rules is stable on a feeder: by proof if there is one, else by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from voltvar.analysis.bounds import curve_gain
from voltvar.analysis.criterion import Loop, is_proven, obstacle_to_proof
from voltvar.analysis.equilibrium import curves_of
from voltvar.analysis.problem import Problem, pick_scenarios
from voltvar.analysis.simulated import (
    WINDOW_UPDATES,
    LinearRun,
    UnknownOutcome,
    has_custom_law,
    substeps_of,
)
from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.matrices import Matrix, norm_is_below, principal, quick
from voltvar.rules import DerRule, Parameters, RuleSet
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.substeps import INVERTER_CYCLE_S

_WINDOWS = 24
_QUIET_PU = 1e-7  # a swing that no meter would see
_PLAIN_PU = 1e-4  # a swing that, once it stops shrinking, needs no further watching
_NUDGE = 1e-3  # of each DER's limit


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
    # A plugin's law need not keep to its own `q_max_kvar`, and may act with no vars at all.
    custom = np.array([rule_type(rule.rule).family == "custom" for rule in ordered])
    limit_kvar = np.minimum(
        np.where(custom, np.inf, curves_of(ordered).q_max_kvar), problem.kvar_max
    )
    index = np.flatnonzero((limit_kvar > 0) | custom)
    if not len(index):
        return Verdict("proven", "No DER changes its vars.")
    acting = [ordered[i] for i in index]
    x = quick(principal(problem.x_der, index))
    obstacle = obstacle_to_proof(acting)
    if not custom.any() and all(map(is_continuous, acting)):
        step_s = min(step_s, INVERTER_CYCLE_S)
    elif obstacle is None and substeps_of(x, acting, step_s).number > 1:
        obstacle = "curves move between the other rules' updates"
    if obstacle is None:
        loop = Loop.of(x, acting, step_s)
        gain = curve_gain(x, loop.droop_pu_per_kvar) if loop.is_curve.all() else np.inf
        if gain < 1 and norm_is_below(x / loop.droop_pu_per_kvar[:, None], 1.0):
            return Verdict("proven", f"The curves' loop gain ‖diag(α)X‖₂ is {gain:.3f}, below 1.")
        if is_proven(loop):
            return Verdict("proven", "The frequency criterion holds, so every scenario settles.")
        obstacle = "the frequency criterion does not hold"
    v0 = pick_scenarios(problem, 16 if len(index) <= 200 else 4).v0_der[:, index]
    try:
        fault = _simulate(x, acting, limit_kvar[index], v0, step_s)
    except UnknownOutcome as error:
        return Verdict("unknown", f"It cannot be told, since {error.cause}.")
    if fault:
        return Verdict("unstable", fault)
    return Verdict(
        "simulated",
        f"There is no proof, since {obstacle}, but the rules settled in {len(v0)} "
        "of the scenarios, and with every DER on its slope.",
    )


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


def _simulate(
    x: Matrix, rules: Sequence[DerRule], limit_kvar: Floats, v0: Floats, step_s: float
) -> str | None:
    """Run the agents' own laws on the linear model. Return what went wrong, if anything did."""
    # Saturation hides an unstable loop, so two probes rest with every DER halfway up its slope.
    # One starts next to that point, and the other far from it.
    curves = curves_of(rules)
    rest_kvar = np.minimum(limit_kvar, curves.q_max_kvar) / 2
    probe = curves.v_ref_pu - curves.deadband_pu - curves.droop_pu_per_kvar * rest_kvar
    v0 = np.vstack([v0, np.tile(probe - x @ rest_kvar, (2, 1))])
    rated_kw = np.nan_to_num(Parameters(rules, step_s).rated_kw) if has_custom_law(rules) else 0.0
    # Only a law that rests at the probe's point can be said to run away from it.
    moved_kvar = Fleet(rules, step_s).step(probe, rest_kvar, None, rated_kw) - rest_kvar
    rests_there = np.abs(moved_kvar).max() <= 1e-6 * limit_kvar.max()
    q = np.zeros(v0.shape)
    q[-1] = rest_kvar + _NUDGE * limit_kvar * np.random.default_rng(0).uniform(-1, 1, len(x))
    run = LinearRun(x, rules, step_s, v0, limit_kvar, q, rated_kw)
    # Momentum that is still growing may yet tip the loop over.
    beta = max(rule.beta_max for rule in rules)
    earliest = min(3 / max(1 - beta, 1e-9) / WINDOW_UPDATES, _WINDOWS)
    swings = []
    for count in range(1, _WINDOWS + 1):
        swings.append(run.run_window()[0])
        if not np.isfinite(run.v_pu).all():
            return "The rules gave setpoints that are not numbers."
        drift = rests_there * np.abs((run.q_kvar[-1] - rest_kvar) / (limit_kvar + 1e-300)).max()
        if count >= max(earliest, 3) and drift <= 2 * _NUDGE and swings[-1].max() < _QUIET_PU / 100:
            return None
        if count >= 6 and swings[-1].max() > max(_PLAIN_PU, 0.98 * np.max(swings[1:-1])):
            break
    late, earlier = np.max(swings[-3:], axis=0), np.max(swings[1 : count // 2][-3:], axis=0)
    lasting = late.max(axis=1) > np.maximum(_QUIET_PU, 0.5 * earlier.max(axis=1))
    if lasting.any():
        seen = lasting[:-2].sum()
        worst = late[:-2][lasting[:-2]].max(axis=0) if seen else late[lasting].max(axis=0)
        where = f"In {seen} of {len(v0) - 2} scenarios" if seen else "With every DER on its slope,"
        return (
            f"{where} the voltages keep swinging, by up to {worst.max():.2g} pu a step "
            f"at {rules[int(worst.argmax())].name}."
        )
    if drift > 50 * _NUDGE:
        return "With every DER on its slope, the setpoints run away from their equilibrium."
    return None
