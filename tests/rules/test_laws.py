from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay import next_setpoint
from voltvar.rules import DerRule, Inverter, Nameplate, SafeSettings
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import BUILT_IN, rule_type

SAFE = SafeSettings(1000.0, 0.0, 1e-3)


def initial(rule, **options):
    return rule_type(rule).initial(Inverter("a", rule, Nameplate(44, 100), **options), SAFE)


def random_rule(random, name):
    kind = random.choice(["incremental", "accelerated", "curve", "none"])
    values = random.uniform([0.97, 0, 1e-5, 5, 100, 0, 1], [1.03, 0.02, 1e-3, 50, 5000, 1, 20])
    return DerRule(name, str(kind), *values)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 2**32))
def test_a_mixed_fleet_follows_the_scalar_equations(seed):
    random = np.random.default_rng(seed)
    rules = [random_rule(random, f"d{i}") for i in range(6)]
    fleet, y = Fleet(rules, 2.0), [0.0] * 6
    for t in range(1, 20):
        v, q = random.uniform(0.94, 1.06, 6), random.uniform(-40, 40, 6)
        got = fleet.step(v, q)
        for i, rule in enumerate(rules):
            expected, y[i], beta = next_setpoint(vars(rule), v[i], q[i], t, y[i], 2.0)
            assert (got[i], fleet.state.beta[i]) == pytest.approx((expected, beta), abs=1e-9)


@pytest.mark.parametrize("rule", BUILT_IN)
def test_an_agent_sees_only_its_own_voltage(rule):
    fleets = [Fleet([replace(initial(rule), name=n) for n in "abc"], 5.0) for _ in range(2)]
    for others in np.random.default_rng(0).uniform(0.9, 1.1, (10, 2)):
        calm = fleets[0].step(np.array([1.03, 1, 1]), fleets[0].q_set_kvar)
        wild = fleets[1].step(np.array([1.03, *others]), fleets[1].q_set_kvar)
        assert calm[0] == wild[0]


@pytest.mark.parametrize(
    ("rule", "points", "q1_kvar", "response_s"),
    [("category_a", [0.9, 1, 1, 1.1], 25, 10), ("category_b", [0.92, 0.98, 1.02, 1.08], 44, 5)],
)
def test_the_standard_curves_cover_nine_tenths_in_their_response_time(
    rule, points, q1_kvar, response_s
):
    sweep = np.linspace(0.85, 1.15, 61)[:, None]
    fleet = Fleet([initial(rule)], 0.5, np.zeros_like(sweep))
    for _ in range(2 * response_s):
        fleet.step(sweep, fleet.q_set_kvar)
    curve = np.interp(sweep, points, [q1_kvar, 0, 0, -q1_kvar])
    assert fleet.q_set_kvar == pytest.approx(0.9 * curve, abs=1e-9)


@pytest.mark.parametrize(
    ("cap", "expected"), [(None, [0, 0.25, 0.3, 0.3]), (1, [0, 1 / 4, 2 / 5, 3 / 6])]
)
def test_momentum_follows_the_schedule_up_to_its_cap_and_restarts_on_a_push(cap, expected):
    fleet = Fleet([initial("accelerated", beta_max=cap)], 5.0)
    for _ in range(2):
        betas = []
        for _ in expected:
            fleet.step(np.array([1.001]), fleet.q_set_kvar)
            betas.append(fleet.state.beta[0])
        assert betas == pytest.approx(expected)
        fleet.assign({0: fleet.rules[0]})


def test_delay_and_a_slower_update():
    rules = [initial("untrained"), initial("untrained", delay_steps=2)]
    fleet = Fleet([*rules, initial("untrained", update_steps=3)], 5.0)
    rows = [fleet.step(np.full(3, v), fleet.q_set_kvar) for v in [1.0] + [0.999] * 6]
    assert (
        pytest.approx(
            np.array([[0, 1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 2, 3, 4], [0, 0, 0, 1, 1, 1, 2]])
        )
        == np.array(rows).T
    )


def test_a_curve_without_a_var_rating_stays_at_zero():
    rule = rule_type("curve").initial(
        Inverter("a", "curve", Nameplate(0, 0)), SafeSettings(1, 0, 0)
    )
    assert Fleet([rule], 5.0).step(np.array([1.07]), np.zeros(1)) == 0
