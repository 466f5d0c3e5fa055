"""Making trained rules work with regulators that keep their own settings, or stand aside.

Training sees each scenario alone. A real tap remembers, and a rule that pulls against it gets a
tap step and pulls again. So the rules are run against the relays along the paths ahead, as trained,
with more droop, and with no vars, and whichever does best is pushed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from voltvar.analysis.equilibrium import Curves, curves_of
from voltvar.analysis.problem import Problem, pick_scenarios, take_scenarios, voltage_cost
from voltvar.analysis.rest import settle
from voltvar.arrays import Bools, Floats
from voltvar.design.devices.moves import paths_ahead
from voltvar.design.devices.relay_loop import run_with_relays
from voltvar.design.prices import Prices
from voltvar.design.weights import node_weights
from voltvar.rules import DerRule, RuleSet, shrink
from voltvar.rules.curve import MAX_SIGMA_PU, V_REF_RANGE_PU
from voltvar.rules.registry import rule_type
from voltvar.study.design_options import DesignOptions

#: Of its band, within which a relay is taken to leave its tap alone. The rest is for the unseen.
FREE_SHARE = 0.6
_ADDED_WIDTHS_PU = (0.0, 0.01, 0.03, 0.1)  # of the slope, at a DER's full rating
_PATH_ROWS = 200
_OUTSIDE_TIE = 0.01  # shares of the time that differ by the luck of the paths


def work_with_regulators(problem: Problem, rules: RuleSet, options: DesignOptions) -> RuleSet:
    """Return ``rules``, made gentler if that does better once the taps follow their relays.

    More droop and fewer vars leave a stable fleet stable, so the verdict stands.
    """
    weights, devices = options.objective, problem.devices
    designed = np.array([rule_type(rule.rule).designed for rule in rules.ders])
    other_aims = weights.limits or weights.unbalance_weight
    if devices is None or not len(devices.following) or not designed.any():
        return rules
    if other_aims or not weights.regulator_weight:
        return rules
    paths, count, row_s = paths_ahead(problem, options, _PATH_ROWS)
    aimed = _aimed_at_the_taps(pick_scenarios(paths, options.scenarios), rules.ders, designed)
    tried = list(_gentler(aimed, designed, problem.kvar_max))
    first = take_scenarios(paths, np.arange(count))
    outcomes = run_with_relays(
        paths,
        count,
        row_s,
        Curves(*np.swapaxes([curves_of(each) for each in tried], 0, 1)),
        np.array([_stable_step(rule) for rule in rules.ders]),
        np.array([settle(first, each) for each in tried]),
    )
    v_pu, prices = outcomes.v_pu, Prices.of(paths, options)
    cost = (np.square(v_pu - options.target_pu) @ node_weights(problem, options)).mean(axis=1)
    low_pu, high_pu = devices.range_pu
    outside = ((v_pu.min(axis=2) < low_pu) | (v_pu.max(axis=2) > high_pu)).mean(axis=1)
    score = weights.deviation_weight * cost + prices.per_loss_kw * outcomes.loss_kw
    score += prices.per_operation * outcomes.operations + prices.out_of_range * outside
    best = int(np.where(outside <= outside[-1] + _OUTSIDE_TIE, score, np.inf).argmin())
    details = {
        **rules.details,
        "tap_operations_expected": float(outcomes.operations[best]),
        "tap_operations_expected_no_control": float(outcomes.operations[-1]),
        "slope_widened_pu": [*_ADDED_WIDTHS_PU, None][best],
    }
    warnings = rules.warnings
    if best == len(tried) - 1:
        warnings += (
            "The designed DERs give no vars, since the regulators would undo what vars could do. "
            "If their settings may change, use `controls: designed`.",
        )
    seen = pick_scenarios(problem, options.scenarios)
    cost_now = voltage_cost(seen, settle(seen, tried[best]), options.target_pu)
    return replace(rules, ders=tried[best], cost=cost_now, warnings=warnings, details=details)


def _aimed_at_the_taps(paths: Problem, rules: Sequence[DerRule], designed: Bools) -> list[DerRule]:
    """Move each reference with its voltage, to where the taps come to rest on average.

    The rules then give the vars that they were trained to give at the present taps.
    """
    devices, regulators = paths.devices, paths.regulators
    assert devices is not None and regulators is not None
    off_pu = regulators.relay.base + settle(paths, rules) @ regulators.relay.x.T - 1
    steps = shrink(off_pu, FREE_SHARE * regulators.half_band_pu) @ devices.steps_per_relay_pu().T
    rest = steps.clip(*devices.room(devices.following)).mean(axis=0)
    moved_pu = devices.v_der_per_step[:, devices.following] @ rest
    return [
        replace(rule, v_ref_pu=float(np.clip(rule.v_ref_pu + pu, *V_REF_RANGE_PU)))
        if free
        else rule
        for rule, pu, free in zip(rules, moved_pu, designed, strict=True)
    ]


def _gentler(
    rules: Sequence[DerRule], designed: Bools, rating_kvar: Floats
) -> Iterator[tuple[DerRule, ...]]:
    """Yield the rules as they are, then with more and more droop, and last with no vars."""
    each = list(zip(rules, designed & (rating_kvar > 0), rating_kvar.tolist(), strict=True))
    for width_pu in _ADDED_WIDTHS_PU:
        yield tuple(
            _widened(r, width_pu / kvar) if free and width_pu else r for r, free, kvar in each
        )
    yield tuple(replace(rule, q_max_kvar=0.0) if free else rule for rule, free, _ in each)


def _widened(rule: DerRule, added_pu_per_kvar: float) -> DerRule:
    droop, q_max_kvar = rule.droop_pu_per_kvar + added_pu_per_kvar, rule.q_max_kvar
    if rule_type(rule.rule).family == "curve":
        q_max_kvar = min(q_max_kvar, 0.999 * (MAX_SIGMA_PU - rule.deadband_pu) / droop)
    return replace(rule, droop_pu_per_kvar=droop, q_max_kvar=q_max_kvar)


def _stable_step(rule: DerRule) -> float:
    assert rule.safe
    is_proximal = rule_type(rule.rule).family == "proximal"
    return rule.step_kvar_per_pu if is_proximal else rule.safe.step_kvar_per_pu
