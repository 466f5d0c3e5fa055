from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import (
    column,
    inverters_of,
    problem_of,
    quick,
    random_problem,
    random_rules,
    seeds,
    simulate,
    swing_pu,
)
from hypothesis import given

from support import shared
from voltvar.analysis import check_rules, load_problem, multiphase_step_bound, safe_settings
from voltvar.analysis.criterion import Loop, is_proven
from voltvar.errors import InputError
from voltvar.rules import DerRule, RuleSet
from voltvar.rules.registry import is_continuous, rule_type

KINDS = ("incremental", "accelerated", "curve")


def verdict(problem, rules):
    return check_rules(problem, RuleSet(tuple(rules)), 5.0).verdict


def safe_rules(problem, inverters):
    pairs = zip(inverters, safe_settings(problem, inverters, 5.0), strict=True)
    return [rule_type(inverter.rule).initial(inverter, safe) for inverter, safe in pairs]


def integrators(problem, share, **fixed):
    step = share * multiphase_step_bound(problem.x_der)
    return safe_rules(problem, inverters_of(problem, "accelerated", step_kvar_per_pu=step, **fixed))


def worst_radius(x, rules, random):
    """The largest eigenvalue of the linearised loop, over some choices of who is on a slope."""
    count, depth = len(rules), max(rule.delay_steps for rule in rules) + 2
    radii = []
    for sloped in (np.ones(count), *random.integers(2, size=(12, count))):
        matrix = np.eye(count * depth, k=-count)
        top = matrix[:count].reshape(count, depth, count)
        for i, rule in enumerate(rules):
            if rule.rule == "curve":
                lag = 1 - 10 ** (-5.0 / rule.response_s)
                top[i, 0, i] += 1 - lag
                top[i, rule.delay_steps] -= sloped[i] * lag * x[i] / rule.droop_pu_per_kvar
                continue
            gain = sloped[i] / (1 + rule.step_kvar_per_pu * rule.droop_pu_per_kvar)
            for back, weight in enumerate((1 + rule.beta_max, -rule.beta_max)):
                top[i, back, i] += weight * gain
                top[i, back + rule.delay_steps] -= weight * gain * rule.step_kvar_per_pu * x[i]
        radii.append(np.abs(np.linalg.eigvals(matrix)).max())
    return max(radii)


@quick(40)
@given(seeds)
def test_rules_at_the_very_edge_of_the_proof_are_stable(seed):
    random = np.random.default_rng(seed)
    problem = random_problem(seed, ders=int(random.integers(1, 7)), scenarios=3)
    kinds = random.choice(KINDS, 3).tolist()
    late, beta = random.integers(3), random.uniform(0, 0.85)
    shape = [
        replace(
            rule,
            step_kvar_per_pu=rule.step_kvar_per_pu * random.uniform(0.5, 2),
            droop_pu_per_kvar=random.uniform(2e-4, 8e-4) if rule.rule == "curve" else 0.0,
            response_s=random.uniform(1, 30),
            delay_steps=int(random.integers(late + 1)),
        )
        for rule in random_rules(problem, seed, *kinds, beta=beta)
    ]
    low, high = 0.0, 40.0
    for _ in range(12):
        middle = (low + high) / 2
        holds = is_proven(Loop.of(middle * problem.x_der, shape, 5.0))
        low, high = (middle, high) if holds else (low, middle)
    if low:
        x = low * problem.x_der
        if not any(map(is_continuous, shape)):
            assert verdict(replace(problem, x_der=x), shape) == "proven"
        assert worst_radius(x, shape, random) < 1
        start = column(shape, "q_max_kvar") * random.choice([-1, 1], problem.v0_der.shape)
        q = simulate(x, problem.v0_der, shape, 1500, start=start)
        assert swing_pu(x, q) <= max(1e-8, 0.5 * swing_pu(x, q[:500]))


@pytest.mark.parametrize(
    ("beta", "delay", "edge"), [(0.0, 0, 2.0), (0.3, 0, 1.625), (0.0, 1, 1.0), (0.0, 2, 0.618)]
)
def test_one_der_is_proven_up_to_its_known_edge_and_unstable_beyond(beta, delay, edge):
    problem = problem_of(np.array([[1e-4]]), np.array([[1.005]]), [0], [100])
    for share, expected in ((0.9, "proven"), (1.03, "unstable")):
        rules = integrators(problem, share * edge / 2, beta_max=beta, delay_steps=delay)
        assert verdict(problem, rules) == expected


def test_a_large_fleet_is_judged_as_sharply_as_a_small_one():
    problem = random_problem(0, ders=210, phases=1, scenarios=1)
    assert verdict(problem, integrators(problem, 0.97, beta_max=0.0)) == "proven"
    assert verdict(problem, integrators(problem, 1.01, beta_max=0.0)) == "unstable"


def test_high_momentum_near_the_step_bound_is_unstable_on_ieee13():
    problem = load_problem(shared("problems", "ieee13.npz"))
    assert verdict(problem, integrators(problem, 0.9, beta_max=0.9)) == "unstable"
    assert verdict(problem, integrators(problem, 0.9, beta_max=0.0)) == "proven"


def test_saturation_in_every_scenario_does_not_hide_an_unstable_loop():
    problem = random_problem(2)
    problem = replace(problem, v0_der=problem.v0_der + 0.5)
    found = check_rules(problem, RuleSet(tuple(integrators(problem, 1.5, beta_max=0.0))), 5.0)
    assert found.verdict == "unstable"
    assert "every DER on its slope" in found.reason


def test_setpoints_that_run_away_without_swinging_are_unstable():
    problem = problem_of(1e-4 * np.array([[1.0, 2.0], [2.0, 1.0]]), np.ones((1, 2)), [0, 1], [9, 9])
    rules = random_rules(problem, 0, "incremental", droop=(0, 0))
    assert verdict(problem, rules) == "unstable"


@pytest.mark.parametrize("fixed", [{"update_steps": 3}, {"restart": True}])
def test_laws_that_the_proof_does_not_cover_are_simulated(fixed):
    problem = random_problem(4)
    assert verdict(problem, integrators(problem, 0.5, **fixed)) == "simulated"
    assert verdict(problem, integrators(problem, 1.4, **fixed)) == "unstable"


@pytest.mark.parametrize("step_s", [1.0, 5.0, 900.0])
@pytest.mark.parametrize(("share", "expected"), [(0.9, "proven"), (1.1, "unstable")])
def test_a_curves_verdict_is_that_of_the_inverter_at_any_step(step_s, share, expected):
    """Sampled every 0.1 s, its pole is 1 − lag (1 + gain), which passes −1 at this gain."""
    edge = 2 / (1 - 10**-0.1) - 1
    problem = problem_of(np.array([[1e-4]]), np.array([[1.0005]]), [0], [100])
    rule = DerRule(problem.der_names[0], "curve", 1, 0, 1e-4 / (share * edge), 100, response_s=1)
    assert check_rules(problem, RuleSet((rule,)), step_s).verdict == expected


def test_curves_among_incremental_rules_are_simulated_as_they_run():
    problem = random_problem(6)
    rules = safe_rules(problem, inverters_of(problem, "incremental"))
    steep = replace(rules[0], rule="curve", droop_pu_per_kvar=problem.x_der[0, 0] / 3, response_s=5)
    assert verdict(problem, [steep, *rules[1:]]) == "simulated"
    assert verdict(problem, [replace(steep, delay_steps=1), *rules[1:]]) == "unstable"


def test_a_slow_response_makes_a_steep_curve_stable():
    problem = random_problem(6)
    steep = random_rules(problem, 6, "curve", droop=(5e-5, 5e-5))
    assert verdict(problem, [replace(rule, response_s=0.1) for rule in steep]) == "unstable"
    assert verdict(problem, [replace(rule, response_s=90.0) for rule in steep]) == "proven"


@quick(15)
@given(seeds)
def test_safe_settings_are_stable_for_any_mix_of_types_and_delays(seed):
    random = np.random.default_rng(seed)
    problem = random_problem(seed, ders=6, scenarios=2)
    x = problem.x_der.copy()
    if seed % 3 == 1:  # two DERs on the same terminals
        x = x[np.ix_([0, 0, 2, 3, 4, 5], [0, 0, 2, 3, 4, 5])]
    if seed % 3 == 2:  # X + Xᵀ is indefinite
        x[0, 1] += 3 * np.sqrt(x[0, 0] * x[1, 1])
    problem = replace(problem, x_der=x)
    inverters = [
        replace(inverter, delay_steps=int(random.choice([0, 0, 1, 4])), response_s=0.1)
        for inverter in inverters_of(problem, *random.choice(KINDS, 6).tolist())
    ]
    rules = safe_rules(problem, inverters)
    assert worst_radius(x, rules, random) < 1
    assert verdict(problem, rules) != "unstable"


def test_the_safe_step_is_half_the_bound_with_no_droop():
    problem = random_problem(1)
    inverse = np.linalg.inv(problem.x_der)
    safe = safe_settings(problem, inverters_of(problem, "untrained"), 5.0)[0]
    assert safe.step_kvar_per_pu == pytest.approx(np.linalg.eigvalsh(inverse + inverse.T)[0] / 2)
    assert safe.droop_pu_per_kvar == 0


def test_rules_are_matched_by_name():
    problem = random_problem(1)
    rules = integrators(problem, 0.5)
    assert verdict(problem, rules[::-1]) == "proven"
    with pytest.raises(InputError, match=r"no rule for pv0.*no DER other"):
        verdict(problem, [replace(rules[0], name="other"), *rules[1:]])
