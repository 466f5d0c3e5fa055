import numpy as np
import pytest
from analysis.linear_feeders import column, quick, random_problem, random_rules, seeds, simulate
from hypothesis import given
from hypothesis import strategies as st

from voltvar import analysis
from voltvar.analysis.bounds import contraction
from voltvar.errors import InputError


def rate(x, step):
    return np.linalg.norm(np.eye(len(x)) - step * x, 2)


def test_the_papers_example_needs_3873_layers():
    assert analysis.one_phase_depth(0.463, 848, 0.1, 1e-5) == 3873


def test_settling_estimates_grow_with_kappa_or_its_root():
    assert analysis.settling_steps(100, 1 / 8) == pytest.approx(600)
    assert analysis.settling_steps(100, 1 / 8, accelerated=True) == pytest.approx(60)


@quick(30)
@given(seeds)
def test_one_phase_steps_are_the_edge_and_the_best(seed):
    x = random_problem(seed, phases=1).x_der
    bound, best = analysis.one_phase_step_bound(x), analysis.one_phase_best_step(x)
    assert rate(x, 0.999 * bound) < 1 < rate(x, 1.001 * bound)
    assert rate(x, best) < min(rate(x, 0.99 * best), rate(x, 1.01 * best))
    assert analysis.condition_number(x) == pytest.approx(np.linalg.cond(x))
    assert analysis.multiphase_step_bound(x) == pytest.approx(bound)


@quick(30)
@given(seeds)
def test_proposition_2_is_the_papers_formula_and_the_edge_of_contraction(seed):
    x = random_problem(seed).x_der
    values, vectors = np.linalg.eigh(x @ x.T)
    whiten = vectors / np.sqrt(values)
    bound = analysis.multiphase_step_bound(x)
    assert bound == pytest.approx(np.linalg.eigvalsh(whiten.T @ (x + x.T) @ whiten)[0])
    assert rate(x, 0.999 * bound) < 1 < rate(x, 1.001 * bound)
    assert contraction(x, bound / 2) == pytest.approx(rate(x, bound / 2))


@quick(20)
@given(seeds, st.sampled_from([1, 3]))
def test_the_depth_bounds_reach_their_tolerance(seed, phases):
    problem, tolerance_pu = random_problem(seed, ders=3, phases=phases, scenarios=4), 1e-5
    x = problem.x_der
    if phases == 1:
        step = analysis.one_phase_best_step(x)
        norms = np.linalg.norm(x, 2), np.linalg.cond(x), np.linalg.norm(problem.kvar_max)
        depth = analysis.one_phase_depth(*norms, tolerance_pu)
    else:
        step = 0.7 * analysis.multiphase_step_bound(x)
        depth = analysis.multiphase_depth(x, step, problem.kvar_max, tolerance_pu)
    rules = random_rules(problem, seed, "incremental", step=step, droop=(0, 0))
    q = simulate(x, problem.v0_der, rules, 3 * depth, start=column(rules, "q_max_kvar"))
    assert np.linalg.norm((q[depth] - q[-1]) @ x.T, axis=1).max() <= tolerance_pu


def test_bounds_that_do_not_apply_say_so():
    skew, singular = np.array([[1.0, 3.0], [0.0, 1.0]]), np.ones((2, 2))
    assert analysis.multiphase_step_bound(skew) == analysis.multiphase_step_bound(singular) == 0
    with pytest.raises(InputError, match="symmetric"):
        analysis.one_phase_step_bound(skew)
    with pytest.raises(InputError, match="not a contraction"):
        analysis.multiphase_depth(np.eye(2), 2.5, np.ones(2), 1e-5)


def test_curve_gain_is_the_norm_of_the_slopes_times_x():
    x, droop = random_problem(1).x_der, np.linspace(2e-4, 9e-4, 5)
    assert analysis.curve_gain(x, droop) == pytest.approx(np.linalg.norm(np.diag(1 / droop) @ x, 2))
    assert analysis.curve_gain(x, 0 * droop) == np.inf
