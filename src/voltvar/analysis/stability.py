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
from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.rules import DerRule, RuleSet, clip
from voltvar.rules.fleet import Fleet

_WINDOW_UPDATES = 100
_WINDOWS = 24
_QUIET_PU = 1e-7  # a swing that no meter would see
_PLAIN_PU = 1e-4  # a swing that, once it stops shrinking, needs no further watching
_NUDGE = 1e-3  # of each DER's limit


@dataclass(frozen=True)
class Verdict:
    """``proven`` holds for every scenario; ``simulated`` only for those that were tried."""

    verdict: Literal["proven", "simulated", "unstable"]
    reason: str


def check_rules(problem: Problem, rules: RuleSet, step_s: float) -> Verdict:
    """Judge ``rules`` on the linear model, when the DERs update every ``step_s``."""
    ordered = match_rules(problem, rules)
    limit_kvar = np.minimum(curves_of(ordered).q_max_kvar, problem.kvar_max)
    index = np.flatnonzero(limit_kvar > 0)
    if not len(index):
        return Verdict("proven", "No DER changes its vars.")
    acting = [ordered[i] for i in index]
    x = problem.x_der[np.ix_(index, index)]
    obstacle = obstacle_to_proof(acting)
    if obstacle is None:
        loop = Loop.of(x, acting, step_s)
        gain = curve_gain(x, loop.droop_pu_per_kvar) if loop.is_curve.all() else np.inf
        if gain < 1:
            return Verdict("proven", f"The curves' loop gain ‖diag(α)X‖₂ is {gain:.3f}, below 1.")
        if is_proven(loop):
            return Verdict("proven", "The frequency criterion holds, so every scenario settles.")
        obstacle = "the frequency criterion does not hold"
    v0 = pick_scenarios(problem, 16 if len(index) <= 200 else 4).v0_der[:, index]
    fault = _simulate(x, acting, limit_kvar[index], v0, step_s)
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
    x: Floats, rules: Sequence[DerRule], limit_kvar: Floats, v0: Floats, step_s: float
) -> str | None:
    """Run the agents' own laws on the linear model. Return what went wrong, if anything did."""
    # Saturation hides an unstable loop, so two probes rest with every DER halfway up its slope.
    # One starts next to that point, and the other far from it.
    curves, rest_kvar = curves_of(rules), limit_kvar / 2
    probe = curves.v_ref_pu - curves.deadband_pu - curves.droop_pu_per_kvar * rest_kvar
    v0 = np.vstack([v0, np.tile(probe - x @ rest_kvar, (2, 1))])
    q = np.zeros(v0.shape)
    q[-1] = rest_kvar + _NUDGE * limit_kvar * np.random.default_rng(0).uniform(-1, 1, len(x))
    fleet = Fleet(rules, step_s, q)
    slowest = max(rule.update_steps + rule.delay_steps for rule in rules)
    window = _WINDOW_UPDATES * min(slowest, 20)
    # Momentum that is still growing may yet tip the loop over.
    beta = max(rule.beta_max for rule in rules)
    earliest = min(3 / max(1 - beta, 1e-9) / _WINDOW_UPDATES, _WINDOWS)
    swings = []
    for count in range(1, _WINDOWS + 1):
        first = before = q @ x.T + v0
        v, travel = first, np.zeros(v0.shape)
        for _ in range(window):
            q = clip(fleet.step(v, q), limit_kvar)
            before, v = v, q @ x.T + v0
            travel += np.abs(v - before)
        if not np.isfinite(v).all():
            return "The rules gave setpoints that are not numbers."
        # A slow creep towards the equilibrium is no swing: only travel there and back counts.
        swings.append((travel - np.abs(v - first)) / window)
        drifts = np.abs((q[-1] - rest_kvar) / limit_kvar).max() > 2 * _NUDGE
        if count >= max(earliest, 3) and not drifts and swings[-1].max() < _QUIET_PU / 100:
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
    if np.abs((q[-1] - rest_kvar) / limit_kvar).max() > 50 * _NUDGE:
        return "With every DER on its slope, the setpoints run away from their equilibrium."
    return None
