import json
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import (
    column,
    inverters_of,
    problem_of,
    quick,
    random_problem,
    seeds,
    simulate,
    swing_pu,
)
from hypothesis import given

from support import ROOT, shared
from voltvar.analysis import check_rules, load_problem, settle, voltage_cost
from voltvar.design.fleet import design_fleet
from voltvar.errors import InputError, RunError
from voltvar.rules import RuleSet
from voltvar.rules.registry import rule_type
from voltvar.study.design_options import DesignOptions

PROBLEMS = {"ieee13": 1.019e-4, "ieee37": 1.315e-3, "ieee123": 6.909e-3}  # with their floors


def design(problem, *kinds, in_force=None, fixed=None, **options):
    inverters = inverters_of(problem, *(kinds or ["accelerated"]), **fixed or {})
    return design_fleet(problem, inverters, DesignOptions(**options), step_s=5.0, in_force=in_force)


def simulated_cost(problem, rules, steps=3000):
    q = simulate(problem.x_der, problem.v0_der, rules.ders, steps)[-1]
    return np.square(q @ problem.x.T + problem.v0 - 1).sum(axis=1).mean()


def assert_curves_are_allowed(problem, rules):
    curves = [rule for rule in rules.ders if rule.rule == "curve"]
    for rule in curves:
        sigma_pu = rule.deadband_pu + rule.droop_pu_per_kvar * rule.q_max_kvar
        assert 0.95 <= rule.v_ref_pu <= 1.05
        assert 0 <= rule.deadband_pu <= 0.03
        assert rule.deadband_pu + 0.02 <= sigma_pu <= 0.18
        assert rule.q_max_kvar <= rule.nameplate.kvar_max
    x = problem.x_der[column(rules.ders, "rule") == "curve"]
    assert np.linalg.norm(x / column(curves, "droop_pu_per_kvar")[:, None], 2) <= 0.9


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_design_is_near_the_floor(name):
    problem = load_problem(shared("problems", f"{name}.npz"))
    rules = design(problem)
    assert simulated_cost(problem, rules) == pytest.approx(rules.cost, rel=1e-4)
    assert PROBLEMS[name] < rules.cost <= 1.035 * PROBLEMS[name]
    assert rules.floor < rules.cost < rules.cost_untrained < rules.cost_no_control
    assert (rules.verdict, rules.warnings) == ("proven", ())


@pytest.mark.parametrize("name", PROBLEMS)
def test_designed_curves_meet_the_standard_and_beat_its_own(name):
    problem = load_problem(shared("problems", f"{name}.npz"))
    rules = design(problem, "curve")
    assert_curves_are_allowed(problem, rules)
    assert simulated_cost(problem, rules, 200) == pytest.approx(rules.cost)
    assert rules.cost < 0.5 * design(problem, "category_a").cost


def test_unrolled_training_reaches_the_prototypes_cost():
    problem = load_problem(shared("problems", "ieee37.npz"))
    rules = design(problem, method="unrolled", unrolled={"epochs": 15})
    assert simulated_cost(problem, rules) <= 1.14 * PROBLEMS["ieee37"] < rules.cost_untrained


@pytest.mark.parametrize(
    ("kinds", "options"),
    [
        (["curve"], {"rate": 0.003}),
        (["curve", "none"], {"emulator": "curve", "depth": 20}),
        (["incremental", "category_a"], {"emulator": "incremental", "depth": 40}),
        (["accelerated"], {"optimizer": "sgd", "rate": 0.02, "start": {"v_ref_pu": 0.98}}),
    ],
)
def test_unrolled_training_improves_on_its_start_with_any_emulator(kinds, options):
    problem = random_problem(3)
    brief, long = (
        design(problem, *kinds, method="unrolled", unrolled={**options, **more})
        for more in ({"epochs": 1, "rate": 1e-9}, {"epochs": 12, "batch": 6})
    )
    assert long.cost < 0.98 * brief.cost
    assert "had not converged" in brief.warnings[0]
    if "curve" in kinds:
        assert_curves_are_allowed(problem, long)


def test_the_seed_alone_decides_an_unrolled_design():
    problem = random_problem(3)
    first, again, other = (
        design(problem, method="unrolled", unrolled={"epochs": 2, "batch": 3, "seed": seed}).ders
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_mixed_fleet_is_designed_around_its_fixed_rules():
    problem = random_problem(4, ders=10)
    kinds = ("accelerated", "curve", "category_a", "none", "untrained")
    rules = design(problem, *kinds)
    assert_curves_are_allowed(problem, rules)
    assert rules.ders[2].droop_pu_per_kvar == pytest.approx(
        0.1 / 0.25 / rules.ders[2].nameplate.kva
    )
    assert (rules.ders[3].q_max_kvar, rules.ders[4].v_ref_pu) == (0, 1)
    assert simulated_cost(problem, rules) == pytest.approx(rules.cost, rel=1e-4)
    blind = design(problem, *kinds[:2], "none", "none", "none").ders
    mixed = [b if b.rule != "none" else r for b, r in zip(blind, rules.ders, strict=True)]
    assert rules.cost < 0.98 * voltage_cost(problem, settle(problem, mixed))


def twins(problem):
    same = [0, 0, 2, 3, 4]
    x_der, v0_der = problem.x_der[np.ix_(same, same)], problem.v0_der[:, same]
    return replace(problem, x=problem.x[:, same], x_der=x_der, v0_der=v0_der)


def indefinite(problem):
    x = problem.x_der.copy()
    x[0, 1] = x[1, 0] = 1.2 * np.sqrt(x[0, 0] * x[1, 1])
    return replace(problem, x_der=x)


def unrated(problem):
    return replace(problem, kvar_max=problem.kvar_max * [0, 1, 1, 1, 1])


def single(problem):
    return replace(problem, v0=problem.v0[:1], v0_der=problem.v0_der[:1])


@pytest.mark.parametrize("step_s", [None, 5.0])
@pytest.mark.parametrize("kind", ["accelerated", "curve"])
@pytest.mark.parametrize(
    ("change", "remark"),
    [(twins, "singular"), (indefinite, "positive definite"), (unrated, "pv0"), (single, None)],
)
def test_awkward_problems_give_a_stable_design(change, remark, kind, step_s):
    problem = change(random_problem(5, scenarios=40, step_s=step_s))
    rules = design(problem, kind, scenarios=12)
    assert rules.verdict == "proven"
    assert rules.cost < rules.cost_no_control
    q = simulate(problem.x_der, problem.v0_der[:3], rules.ders, 1000)
    assert swing_pu(problem.x_der, q) < 1e-8
    if remark and kind == "accelerated":
        assert remark in rules.warnings[0]
    saved = json.loads(json.dumps(rules.to_dict(), allow_nan=False))
    assert RuleSet.from_dict(saved).ders == rules.ders


def test_a_feeder_that_vars_cannot_move_is_refused_with_the_cause():
    problem = random_problem(0)
    with pytest.raises(RunError, match="no DER's vars move"):
        design(replace(problem, x_der=0 * problem.x_der))
    with pytest.raises(InputError, match="not the problem's DERs"):
        design_fleet(problem, inverters_of(problem, "none")[1:], DesignOptions(), step_s=5.0)


def test_worse_rules_give_way_to_those_in_force():
    problem = random_problem(6)
    good = design(problem)
    after = design(problem, in_force=good, method="unrolled", unrolled={"epochs": 1, "rate": 0.05})
    assert after.ders == good.ders
    assert after.details["kept"]
    assert "do worse" in after.warnings[-1]
    assert not design(random_problem(7), in_force=good).details["kept"]


def test_a_warm_start_carries_on_from_the_rules_in_force():
    problem = random_problem(6, ders=12)
    good = design(problem)
    assert design(problem, in_force=good, iterations=1).cost <= good.cost * (1 + 1e-9)
    cold = design(problem, iterations=1)
    assert cold.cost > 1.005 * good.cost
    assert "had not converged" in cold.warnings[0]


def test_unstable_rules_give_way_to_those_in_force():
    problem, too_long = random_problem(6), {"step_kvar_per_pu": 3e4}
    reckless = design(problem, fixed=too_long)
    assert reckless.verdict == "unstable"
    assert "unstable" in reckless.warnings[0]
    assert set(column(reckless.ders, "step_kvar_per_pu")) == {3e4}
    damped = RuleSet(tuple(replace(rule, droop_pu_per_kvar=1e-3) for rule in reckless.ders))
    after = design(problem, fixed=too_long, in_force=damped)
    assert (after.verdict, after.details["kept"]) == ("proven", True)
    assert "are unstable" in after.warnings[0]


def test_a_design_can_be_cancelled():
    problem, cancel = random_problem(0), threading.Event()
    cancel.set()
    for method in ("implicit", "unrolled"):
        options = DesignOptions(method=method)
        with pytest.raises(RunError, match="cancelled"):
            design_fleet(problem, inverters_of(problem, "curve"), options, step_s=5, cancel=cancel)


def test_fixed_rules_need_no_torch():
    script = """
import sys
from analysis.linear_feeders import inverters_of, random_problem
from voltvar.design.fleet import design_fleet
from voltvar.study.design_options import DesignOptions
p = random_problem(0)
design_fleet(p, inverters_of(p, "untrained", "category_b"), DesignOptions(), step_s=5)
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", check=True)


def run_series(problem, rules, rows):
    """Return the closed-loop cost over some rows, once the first 30 have brought it to rest."""
    q = simulate(problem.x_der, problem.v0_der[rows, None], rules.ders, len(rows))[:-1, 0]
    return np.square(q @ problem.x.T + problem.v0[rows] - 1).sum(axis=1)[30:].mean()


def first_rows(problem, count):
    return replace(problem, v0=problem.v0[:count], v0_der=problem.v0_der[:count])


def test_designing_for_the_dynamics_tracks_the_next_period_better():
    # Every monitored voltage is a DER's own, so that all of the cost is tracking error.
    problem = random_problem(2, ders=8, scenarios=800, step_s=5.0)
    problem = problem_of(problem.x_der, problem.v0_der, range(8), 9 * problem.kvar_max, 5.0)
    past, ahead = first_rows(problem, 400), np.arange(370, 800)
    dynamic, static = design(past), design(past, dynamics=False)
    assert run_series(problem, dynamic, ahead) < 0.9 * run_series(problem, static, ahead)
    assert dynamic.details["objective_held_out"] < dynamic.details["objective_held_out_undesigned"]
    assert design(past).ders == dynamic.ders
    stiffer = replace(past, x_der=1.18 * past.x_der)
    assert check_rules(stiffer, dynamic, 5.0).verdict == "proven"


def test_a_large_fleet_beats_untrained_in_the_next_period():
    problem = random_problem(1, ders=130, scenarios=600, step_s=5.0)
    past, ahead = first_rows(problem, 300), np.arange(270, 600)
    rules, untrained = design(past), design(past, "untrained")
    assert rules.verdict == "proven"
    assert run_series(problem, rules, ahead) < 0.95 * run_series(problem, untrained, ahead)


def test_a_ramp_is_designed_for_where_it_is_going():
    problem = random_problem(8, scenarios=400, step_s=5.0)
    ramp = np.outer(np.linspace(0, 1, 400), np.random.default_rng(0).normal(0, 0.01, 10))
    rows = [int(np.flatnonzero(problem.v0[0] == v)[0]) for v in problem.v0_der[0]]
    v0 = problem.v0[0] + ramp
    problem = replace(problem, v0=v0, v0_der=v0[:, rows])
    past, ahead = first_rows(problem, 200), np.arange(170, 400)
    costs = [run_series(problem, design(past, widen=widen), ahead) for widen in (1, 0)]
    assert costs[0] < 0.9 * costs[1]
    assert design(past, source="forecast").ders == design(past, widen=0).ders


@pytest.mark.parametrize(
    "fixed",
    [{"beta_max": 0.1}, {"step_kvar_per_pu": 700.0}, {"restart": True}, {"update_steps": 2}],
)
def test_the_users_settings_stay(fixed):
    rules = design(random_problem(8, scenarios=60, step_s=5.0), fixed=fixed, scenarios=10)
    ((key, value),) = fixed.items()
    assert set(column(rules.ders, key)) == {value}
    assert rules.verdict != "unstable"


@quick(12)
@given(seeds)
def test_designed_dynamics_stay_stable_through_any_swaps(seed):
    random, kinds = np.random.default_rng(seed), ["accelerated", "incremental", "curve", "none"]
    problem = random_problem(seed, ders=6, scenarios=80, step_s=5.0)
    fleet = ["accelerated", *random.choice(kinds, 5).tolist()]
    fixed = {"delay_steps": int(random.choice([0, 0, 1]))}
    inverters, rules = (
        inverters_of(problem, *fleet, **fixed),
        design(problem, *fleet, fixed=fixed, scenarios=10, iterations=40),
    )
    assert rules.verdict != "unstable"
    ders = list(rules.ders)
    for index in random.permutation(6):
        kind = random.choice([*kinds, "untrained"])
        ders[index] = rule_type(kind).initial(inverters[index], ders[index].safe)
        assert check_rules(problem, RuleSet(tuple(ders)), 5.0).verdict != "unstable"
