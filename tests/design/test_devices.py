"""The losses and the devices' part of a design, against power flows and exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from regulated import regulated_study
from scipy.optimize import lsq_linear

from voltvar import design_rules, load_study
from voltvar.analysis import Problem, settle
from voltvar.analysis.equipment import Device, Devices
from voltvar.design.devices.dispatch import BestDispatch
from voltvar.design.devices.excursions import Excursions
from voltvar.design.devices.moves import move_devices
from voltvar.design.devices.positions import best_moves
from voltvar.matrices import MatrixFree
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.site import Site
from voltvar.study.design_options import DesignOptions
from voltvar.workflows.designing import study_problem

DERS = [{"name": f"pv{n}", "bus": f"end.{n}", "kw": 500} for n in (1, 2, 3)]


@pytest.mark.parametrize(
    ("q_kvar", "steps"),
    [
        ([150, -200, 60], [0] * 5),
        ([0, 0, 0], [1, -2, 0, 1, 0]),
        ([-100, 80, 150], [-1, 0, 1, 0, 1]),
    ],
)
def test_the_problem_predicts_a_power_flow(tmp_path, q_kvar, steps):
    time = {"start": "00:35", "duration": "1min", "step": "10s"}
    site = Site.build(load_study(regulated_study(tmp_path, ders=DERS, time=time)))
    feeder, q_kvar = site.feeder, np.array(q_kvar, dtype=float)
    request = Request(0, 0, ("none",) * 3, tuple(feeder.positions))
    here, _ = DesignModel(site).problem(request, None)
    there = move_devices(here, np.array(steps, dtype=float))

    def flow(problem, q_kvar):
        positions = {device.name: device.position for device in problem.devices.each}
        feeder.set_positions(feeder.devices.moved(feeder.positions, positions))
        site.conditions.at(np.array([2100.0])).powers.apply(feeder, 0)
        feeder.q_kvar[:] = q_kvar
        assert feeder.solve(2100, controls=False)
        return feeder.v_pu, site.probes().read(), np.array(feeder.flows()[2])

    def predict(problem, q_kvar):
        return (
            problem.v0[-1] + problem.x @ q_kvar,
            problem.devices.sensed0[-1] + problem.devices.sensed_per_kvar @ q_kvar,
            problem.losses.kw(q_kvar)[-1],
        )

    before = flow(here, 0 * q_kvar), predict(here, 0 * q_kvar)
    after = flow(there, q_kvar), predict(there, q_kvar)
    assert before[1][2] == pytest.approx(before[0][2], rel=0.02)
    for real0, predicted0, real, predicted in zip(*before, *after, strict=True):
        allowed = 0.1 * abs(real - real0).max() + (0.005 * real0 if real0.ndim == 0 else 0)
        assert abs(predicted - predicted0 - (real - real0)).max() < allowed


def random_problem(seed, ders, devices=3, nodes=12, scenarios=5):
    random = np.random.default_rng(seed)
    depth = np.sort(random.uniform(size=nodes))
    at = random.integers(nodes, size=ders)
    x = 3e-4 / ders * np.minimum.outer(depth, depth[at])
    v0 = 1 + random.normal(0, 0.01, (1, nodes)).cumsum(axis=1) / 2
    v0 = v0 + random.normal(0, 0.01, (scenarios, 1)) * depth
    per_step = 0.00625 * (np.arange(nodes)[:, None] >= nodes * np.arange(devices) // devices)
    none = np.empty((0, devices))
    each = tuple(Device(f"regcontrol.r{i}", 0, -3, 3) for i in range(devices))
    taps = Devices(
        each, (0.95, 1.05), np.arange(0), np.arange(devices), per_step, per_step[at], none, none,
        none, np.empty((0, ders)), np.empty((scenarios, 0)),
    )  # fmt: skip
    names = tuple(map(str, range(ders)))
    return Problem(x, v0, x[at], v0[:, at], np.full(ders, 50.0), names, devices=taps)


def chosen_moves(problem, price):
    ders = len(problem.kvar_max)
    dispatch = BestDispatch(
        problem, DesignOptions(), np.eye(3), np.ones(ders, dtype=bool), 0 * problem.v0_der
    )
    return dispatch, best_moves(dispatch, *problem.devices.room(np.arange(3)), price)


def least_cost(problem, moves):
    errors = 1 - problem.v0 - problem.devices.v_per_step @ moves
    fits = [lsq_linear(50 * problem.x, each, (-1, 1), method="bvls") for each in errors]
    return 2 * np.mean([fit.cost for fit in fits])


@pytest.mark.parametrize("seed", range(8))
def test_the_taps_are_as_good_as_exhaustive_search(seed):
    problem, price = random_problem(seed, ders=3), 2e-5 * (seed % 2)
    dispatch, moves = chosen_moves(problem, price)
    every = np.array(list(itertools.product(range(-3, 4), repeat=3)), dtype=float)
    best = min(every, key=lambda each: dispatch.value(each) + price * abs(each).sum())
    ours, theirs, none = (
        least_cost(problem, m) + price * abs(m).sum() for m in (moves, best, 0 * best)
    )
    assert ours <= 1.02 * theirs
    gain = dispatch.value(0 * best) - dispatch.value(best) - price * abs(best).sum()
    assert gain == pytest.approx(none - theirs, rel=0.02, abs=1e-6)


def test_the_slope_of_the_price_on_excursions_agrees_with_finite_differences():
    random = np.random.default_rng(0)
    v_pu, per_move = random.normal(1, 0.08, (7, 30)), random.normal(0, 0.006, (30, 3))
    price = Excursions((0.95, 1.05), 2.0)
    slopes = [
        (price.value(v_pu + 1e-6 * move) - price.value(v_pu - 1e-6 * move)).mean() / 2e-6
        for move in per_move.T
    ]
    assert price.quadratic(v_pu, per_move)[0] == pytest.approx(slopes, rel=1e-5)
    assert price.value(v_pu.clip(0.95, 1.05)) == pytest.approx(0)


def test_a_large_fleet_is_grouped_and_needs_only_products():
    problem = random_problem(1, ders=150, nodes=60)
    _, moves = chosen_moves(replace(problem, x=MatrixFree.of(problem.x)), 0.0)
    near = [moves + sign * step for step in np.eye(3) for sign in (-1, 1)]
    others = [least_cost(problem, each) for each in near if abs(each).max() <= 3]
    assert moves.any()
    assert least_cost(problem, moves) <= 1.02 * min(others)


def test_a_price_on_losses_stops_neighbours_working_against_each_other(tmp_path):
    ders = [{"name": bus, "bus": bus, "kw": 1500} for bus in ("mid", "reg", "end")]

    def outcome(weight):
        design = {"scenarios": 12, "dynamics": False, "objective": {"loss_weight": weight}}
        time = {"start": "01:00", "duration": "1min", "step": "60s"}
        content = {"ders": ders, "controls": "fixed", "rule": "incremental", "time": time}
        study = load_study(regulated_study(tmp_path, design=design, **content))
        return study_problem(study)[0], design_rules(study).ders

    (_, free), (problem, priced) = outcome(0), outcome(1)
    q_free, q_priced = settle(problem, free), settle(problem, priced)
    opposed = [(abs(q).sum(axis=1) - abs(q.sum(axis=1))).mean() for q in (q_free, q_priced)]
    assert opposed[1] < 0.3 * opposed[0]
    assert problem.losses.kw(q_priced).mean() < 0.97 * problem.losses.kw(q_free).mean()
