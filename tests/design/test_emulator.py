import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from analysis.linear_feeders import column, random_problem, random_rules, simulate

from voltvar.analysis import EquilibriumSolver, settle
from voltvar.analysis.equilibrium import MOST_DENSE_DERS, curves_of
from voltvar.design import Emulator, fixed_point, to_curves, to_weights
from voltvar.design.rollout import LinearLoop, rollout
from voltvar.design.settings import Settings, settings_of
from voltvar.rules.fleet import Fleet

KINDS = ("incremental", "accelerated", "curve")
STEEPEST_CURVES = (3e-4, 5e-4)


def variables(arrays):
    return [torch.tensor(values, requires_grad=True) for values in arrays]


def assert_gradient_matches_differences(function, arrays, tolerance=1e-4):
    """Along a random direction in each array, on that array's own scale."""
    inputs, random = variables(arrays), np.random.default_rng(0)
    gradients = torch.autograd.grad(function(*inputs), inputs)
    for index, values in enumerate(arrays):
        move = 1e-5 * (values.std() or values.mean()) * random.normal(size=values.shape)
        ends = [
            function(*variables([*arrays[:index], values + sign * move, *arrays[index + 1 :]]))
            for sign in (1, -1)
        ]
        expected = (ends[0] - ends[1]).item() / 2
        assert expected != 0
        assert (gradients[index].numpy() * move).sum() == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("kinds", [*zip(KINDS), (*KINDS, "none")])
def test_the_emulator_and_the_agents_agree_step_for_step(kinds, phases):
    problem = random_problem(1, ders=8, phases=phases)
    rules = random_rules(problem, 1, *kinds, droop=STEEPEST_CURVES, beta=1.0)
    layers = Emulator(problem.x_der, rules, 5.0).layers(torch.tensor(problem.v0_der))
    q = np.zeros(problem.v0_der.shape)
    fleet = Fleet(rules, 5.0, q)
    for layer in itertools.islice(layers, 40):
        q = fleet.step(q @ problem.x_der.T + problem.v0_der, q)
        np.testing.assert_allclose(layer.detach().numpy(), q, atol=1e-9)


def test_depth_is_fixed_or_found_and_momentum_needs_less_of_it():
    problem = random_problem(2, phases=1)
    v0, depths = torch.tensor(problem.v0_der), {}
    for kind in KINDS[:2]:
        rules = random_rules(problem, 2, kind, droop=(0, 0), beta=0.8)
        emulator = Emulator(problem.x_der, rules, 5.0)
        assert sum(weight.numel() for weight in emulator.parameters()) == 4 * len(rules)
        q = emulator(v0, tolerance_pu=1e-10, max_depth=9000).detach().numpy()
        np.testing.assert_allclose(q, settle(problem, rules), atol=0.01)
        depths[kind] = emulator.last_depth
        seventh = simulate(problem.x_der, problem.v0_der, rules, 7)[-1]
        np.testing.assert_allclose(emulator(v0, depth=7).detach().numpy(), seventh, atol=1e-9)
    assert 2 * depths["accelerated"] < depths["incremental"] < 9000


def test_the_two_parameter_sets_convert_as_in_the_paper():
    curves = curves_of(random_rules(random_problem(0), 0, "incremental"))
    weights, alpha = to_weights(curves, 900.0), 1 / curves.droop_pu_per_kvar
    np.testing.assert_allclose(weights.gain, 1 / (1 + 900 / alpha))
    np.testing.assert_allclose(weights.scaled_deadband_pu, curves.deadband_pu / (1 + 900 / alpha))
    np.testing.assert_allclose(to_curves(weights, 900.0), curves)


@pytest.mark.parametrize("ders", [6, MOST_DENSE_DERS + 5])
def test_implicit_gradients_match_finite_differences(ders):
    problem = random_problem(7, ders=ders)
    curves = curves_of(random_rules(problem, 7, "incremental", droop=(1e-5, 2e-4)))
    weights = torch.tensor(np.random.default_rng(1).normal(size=problem.v0_der.shape))
    solver = EquilibriumSolver(problem.x_der, tolerance=1e-13)
    assert_gradient_matches_differences(
        lambda *inputs: (fixed_point(solver, *inputs) * weights).sum(), [problem.v0_der, *curves]
    )


def test_implicit_gradients_match_deep_unrolling():
    problem = random_problem(7, ders=6)
    emulator = Emulator(problem.x_der, random_rules(problem, 7, "accelerated"), 5.0)
    v0, (v_ref, scaled_deadband, gain, q_max) = torch.tensor(problem.v0_der), emulator.parameters()
    curves = v_ref, scaled_deadband / gain, (1 / gain - 1) / 1500, 1000 * q_max
    implicit, unrolled = (
        torch.autograd.grad(q.sin().sum(), list(emulator.parameters()))
        for q in (
            fixed_point(EquilibriumSolver(problem.x_der), v0, *curves),
            emulator(v0, depth=600),
        )
    )
    for ours, theirs in zip(implicit, unrolled, strict=True):
        assert theirs.abs().max() > 0
        torch.testing.assert_close(ours, theirs, rtol=1e-5, atol=1e-5)


def mixed_plant(available=None):
    problem = random_problem(9, ders=6, scenarios=60, step_s=5.0)
    rules = [
        replace(
            rule,
            q_max_kvar=20.0,
            delay_steps=delay,
            droop_pu_per_kvar=5e-4 if rule.rule == "curve" else 4e-5,
        )
        for rule, delay in zip(random_rules(problem, 9, *KINDS), (0, 0, 0, 1, 2, 1), strict=True)
    ]
    curve, v0 = column(rules, "rule") == "curve", problem.v0_der.reshape(2, 30, 6).swapaxes(0, 1)
    lag, delays = np.where(curve, 0.9, 1.0), column(rules, "delay_steps")
    limits = None if available is None else np.full(v0.shape, available)
    return LinearLoop(problem.x_der, v0, limits, curve, lag, delays), rules


def test_the_rollout_follows_the_rules_equations():
    plant, rules = mixed_plant()
    start = torch.zeros((2, 6), dtype=torch.float64)
    q = rollout(plant, Settings(*map(torch.tensor, settings_of(rules))), start)
    # A cap of 0.25 is reached at the second step, which is the first that has momentum.
    rules = [replace(rule, beta_max=min(rule.beta_max, 0.25)) for rule in rules]
    capped = rollout(plant, Settings(*map(torch.tensor, settings_of(rules))), start)
    expected = simulate(plant.x, plant.v0_der, rules, 30)[:-1]
    np.testing.assert_allclose(capped.numpy(), expected, atol=1e-9)
    assert (q - capped).abs().max() > 0.1


@pytest.mark.parametrize("available", [None, [15.0, 999.0, 10.0, 999.0, 999.0, 999.0]])
def test_the_rollouts_adjoint_matches_finite_differences(available):
    plant, rules = mixed_plant(available)
    random = np.random.default_rng(1)
    weights = torch.tensor(random.normal(size=plant.v0_der.shape))
    assert_gradient_matches_differences(
        lambda start, *settings: (rollout(plant, Settings(*settings), start) * weights).sum(),
        [random.normal(size=(2, 6)), *settings_of(rules)],
    )
