from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import (
    column,
    convex_minimiser,
    quick,
    random_problem,
    random_rules,
    seeds,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from support import shared
from voltvar.analysis import Dispatcher, load_problem, settle, voltage_cost
from voltvar.analysis.equilibrium import MOST_DENSE_DERS
from voltvar.analysis.floor import best_dispatch
from voltvar.analysis.problem import pick_scenarios
from voltvar.rules.fleet import Fleet


@pytest.mark.parametrize("kind", ["incremental", "accelerated", "curve"])
def test_on_one_phase_every_rule_settles_at_the_convex_minimiser(kind):
    problem = random_problem(3, ders=10, phases=1, scenarios=6)
    rules = random_rules(problem, 3, kind, droop=(3e-4, 5e-4))
    expected = np.array([convex_minimiser(problem.x_der, v0, rules) for v0 in problem.v0_der])
    q = np.zeros(expected.shape)
    fleet = Fleet(rules, 5.0, q)
    for _ in range(500):
        q = fleet.step(q @ problem.x_der.T + problem.v0_der, q)
    np.testing.assert_allclose(q, expected, atol=1e-3)
    np.testing.assert_allclose(settle(problem, rules), expected, atol=1e-3)


@quick(40)
@given(seeds, st.sampled_from([2, 7, 25, MOST_DENSE_DERS + 5]), st.sampled_from([0.0, 1e-4]))
def test_each_der_rests_on_its_own_curve(seed, ders, droop):
    problem = random_problem(seed, ders=ders, scenarios=4)
    rules = random_rules(problem, seed, "incremental", droop=(0, droop))
    q, limit = settle(problem, rules), column(rules, "q_max_kvar")
    pull = column(rules, "v_ref_pu") - q @ problem.x_der.T - problem.v0_der
    y = q + 1000 * (pull - column(rules, "droop_pu_per_kvar") * q)
    moved = np.sign(y) * np.clip(np.abs(y) - 1000 * column(rules, "deadband_pu"), 0, limit)
    np.testing.assert_allclose(moved, q, atol=1e-3)


def test_vars_that_are_not_available_are_not_used():
    problem = random_problem(5)
    rules = random_rules(problem, 5, "incremental", "none")
    limited = replace(problem, kvar_available=np.full(problem.v0_der.shape, 3.0))
    assert np.abs(settle(problem, rules)).max() > 10
    assert np.abs(settle(limited, rules)).max() == np.abs(best_dispatch(limited)).max() == 3
    assert not settle(problem, rules)[:, 1::2].any()


@quick(30)
@given(seeds, st.integers(1, 30), st.booleans())
def test_the_dispatcher_matches_bounded_least_squares(seed, ders, twins):
    problem = random_problem(seed, ders=ders, scenarios=3)
    x, limit = problem.x.copy(), problem.kvar_max / 2
    if twins:
        x[:, 0] = x[:, -1]
    dispatcher = Dispatcher(x, limit, 1.01)
    for v0, q in zip(problem.v0, dispatcher.solve(problem.v0), strict=True):
        best = lsq_linear(1e4 * x, 1e4 * (1.01 - v0), (-limit, limit), method="bvls", tol=1e-14).x
        assert (np.abs(q) <= limit).all()
        costs = [np.square(x @ each + v0 - 1.01).sum() for each in (best, q, dispatcher.solve(v0))]
        assert costs[1:] == pytest.approx([costs[0]] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "floor"), [("ieee13", 1.019e-4), ("ieee37", 1.315e-3), ("ieee123", 6.909e-3)]
)
def test_the_floor_matches_the_reference(name, floor):
    problem = load_problem(shared("problems", f"{name}.npz"))
    assert voltage_cost(problem, best_dispatch(problem)) == pytest.approx(floor, rel=5e-4)


def test_picked_scenarios_span_the_series_and_lose_its_order():
    problem = random_problem(0, scenarios=100, step_s=5.0)
    picked = pick_scenarios(problem, 4)
    assert picked.step_s is None
    np.testing.assert_array_equal(picked.v0, problem.v0[[12, 37, 62, 87]])
    np.testing.assert_array_equal(pick_scenarios(problem, 500).v0_der, problem.v0_der)
