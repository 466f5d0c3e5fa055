from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import inverters_of, random_problem
from pydantic import ValidationError

from voltvar.analysis import settle
from voltvar.analysis.problem import Channel, Regulators, take_scenarios
from voltvar.design import Objective
from voltvar.design.fleet import design_fleet
from voltvar.errors import InputError
from voltvar.study.design_options import VAR_WEIGHT_SWEEP, DesignOptions

PROBLEM = random_problem(11, scenarios=40)


def design(problem=PROBLEM, objectives=(), options=None, **objective):
    options = options or DesignOptions(objective=objective, scenarios=400)
    inverters = inverters_of(problem, "incremental")
    return design_fleet(problem, inverters, options, step_s=5.0, objectives=objectives)


def voltages(rules, problem=PROBLEM):
    return settle(problem, rules.ders) @ problem.x.T + problem.v0


def test_the_objective_is_the_weighted_deviation_from_the_target():
    options = DesignOptions(target_pu=1.01, objective={"node_weights": {"bus[12]*": 3, "BUS2": 0}})
    rules = design(options=options)
    weights = np.array([1, 3, 0, 1, 1, 1, 1, 1, 1, 1])
    squares = np.square(voltages(rules) - 1.01).mean(axis=0)
    assert rules.details["objective"] == pytest.approx(squares @ weights)
    assert rules.cost == pytest.approx(squares.sum())


def test_a_heavy_node_is_held_closer():
    plain = np.square(voltages(design()) - 1).mean(axis=0)
    worst = plain.argmax()
    weighted = voltages(design(node_weights={f"bus{worst}.1": 100}))
    assert np.square(weighted[:, worst] - 1).mean() < 0.7 * plain[worst]
    with pytest.raises(InputError, match=r"Did you mean 'bus7.1'"):
        design(node_weights={"buss7.1": 2})


def test_the_sweep_trades_cost_for_vars():
    sweep = [
        design(options=DesignOptions().with_var_weight(w)) for w in (0, *VAR_WEIGHT_SWEEP[1::3])
    ]
    kvar = [np.abs(settle(PROBLEM, rules.ders)).sum() for rules in sweep]
    assert kvar[0] > kvar[1] > 1.5 * kvar[2]
    assert sweep[0].cost < sweep[1].cost < sweep[2].cost


def test_the_var_weight_means_the_same_on_a_feeder_of_another_size():
    larger = replace(
        PROBLEM, x=PROBLEM.x / 8, x_der=PROBLEM.x_der / 8, kvar_max=8 * PROBLEM.kvar_max
    )
    assert design(larger, var_weight=0.1).cost == pytest.approx(design(var_weight=0.1).cost, 0.01)


@pytest.mark.parametrize("rate", [0.8, 0.98])
def test_a_chance_constraint_holds_on_unseen_scenarios(rate):
    problem = random_problem(2, ders=8, scenarios=2300)
    seen, unseen = (take_scenarios(problem, rows) for rows in np.split(np.arange(2300), [300]))
    half_width_pu = 1.2 * np.quantile(np.abs(voltages(design(seen), unseen) - 1).max(axis=1), 0.99)
    limits = {"v_min_pu": 1 - half_width_pu, "v_max_pu": 1 + half_width_pu, "rate": rate}
    plain, held = design(seen, var_weight=3), design(seen, var_weight=3, limits=limits)
    inside = [
        (np.abs(voltages(rules, unseen) - 1).max(axis=1) <= half_width_pu).mean()
        for rules in (plain, held)
    ]
    assert inside[0] < rate - 0.05
    assert inside[1] >= rate
    assert held.warnings == ()


def test_a_limit_out_of_reach_is_reported_with_its_node():
    v0 = PROBLEM.v0.copy()
    v0[:, 4] += 0.3
    rules = design(replace(PROBLEM, v0=v0), limits={"v_min_pu": 0.8, "v_max_pu": 1.2})
    assert rules.details["limits_broken_at"] == ["bus4.1"]
    assert "cannot be met" in rules.warnings[0]
    assert "bus4.1" in rules.warnings[0]


def test_the_unbalance_weight_lowers_the_worst_unbalance():
    channel = Channel(("a", "b"), PROBLEM.x[:4] - PROBLEM.x[4:8], PROBLEM.v0[:, :4] - 0.99)
    problem = replace(PROBLEM, unbalance=channel)

    def worst(rules):
        parts = settle(problem, rules.ders) @ channel.x.T + channel.base
        return np.hypot(parts[:, :2], parts[:, 2:]).max()

    balanced = design(problem, unbalance_weight=1)
    assert balanced.details["worst_unbalance"] == pytest.approx(worst(balanced))
    assert worst(balanced) < 0.8 * worst(design(problem))
    with pytest.raises(InputError, match="no three-phase bus"):
        design(unbalance_weight=1)


def test_a_regulators_relay_is_kept_in_its_band():
    relay = Channel(("reg",), PROBLEM.x_der[:1], PROBLEM.v0_der[:, :1] - 0.015)
    problem = replace(PROBLEM, regulators=Regulators(relay, np.array([0.008])))

    def outside(rules):
        return (np.abs(settle(problem, rules.ders) @ relay.x.T + relay.base - 1) > 0.008).mean()

    assert outside(design(problem, regulator_weight=0)) > 0.8
    assert outside(design(problem)) < 0.2


def test_a_new_objective_needs_no_gradient():
    class NoInjection(Objective):
        def __call__(self, q_kvar):
            return 1e-4 * q_kvar.relu().square().mean()

    injected = [
        settle(PROBLEM, design(objectives=o).ders).clip(0).sum() for o in ([], [NoInjection])
    ]
    assert injected[1] < 0.2 * injected[0]


@pytest.mark.parametrize("objective", [{"deviation_weight": 0}, {"limits": {"v_min_pu": 1.06}}])
def test_objectives_that_make_no_sense_are_refused(objective):
    with pytest.raises(ValidationError):
        DesignOptions(objective=objective)
