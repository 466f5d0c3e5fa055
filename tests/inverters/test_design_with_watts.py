"""Unequal limits and watts in the linear model, against optimisers and plain iteration."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from analysis.linear_feeders import inverters_of, random_problem, random_rules
from scipy.optimize import lsq_linear

from voltvar.analysis import (
    Curves,
    Dispatcher,
    EquilibriumSolver,
    Problem,
    check_rules,
    load_problem,
    save_problem,
    settle,
    voltage_cost,
)
from voltvar.analysis.active_power import ActivePower
from voltvar.analysis.equilibrium import curves_of
from voltvar.analysis.rest import come_to_rest
from voltvar.analysis.simulated import simulate_to_rest
from voltvar.design import Emulator, fixed_point
from voltvar.design.fleet import design_fleet
from voltvar.matrices import MatrixFree
from voltvar.rules import DerRule, Nameplate, RuleSet, RuleType, VoltWatt, registry
from voltvar.study.design_options import DesignOptions


def unequal(seed, ders=6):
    problem = random_problem(seed, ders)
    shares = np.random.default_rng(seed).choice([0, 0.1, 0.5, 1], (2, *problem.v0_der.shape))
    inject, absorb = shares * problem.kvar_max
    return replace(problem, kvar_available=inject, kvar_absorb_available=absorb)


def with_watts(seed, volt_watt=VoltWatt(), ders=5):  # noqa: B008
    """Inverters with no spare kVA, on a feeder that is twice as resistive as reactive."""
    problem, random = random_problem(seed, ders, phases=1), np.random.default_rng(seed)
    kva = problem.kvar_max / 0.44
    plates = tuple(
        Nameplate(0.44 * each, each, each, volt_watt=volt_watt if i % 2 else None)
        for i, each in enumerate(kva.tolist())
    )
    available_kw = kva * random.uniform(0.85, 1, problem.v0_der.shape)
    power = ActivePower(2 * problem.x, 2 * problem.x_der, available_kw, plates)
    rise = 0.09 / (available_kw @ power.r_der.T).max()
    return replace(
        problem,
        v0=1.03 + rise * available_kw @ power.r.T,
        v0_der=1.03 + rise * available_kw @ power.r_der.T,
        power=power,
    )


def inverters(problem, *kinds):
    pairs = zip(inverters_of(problem, *kinds), problem.power.nameplates, strict=True)
    return [replace(inverter, nameplate=plate) for inverter, plate in pairs]


@pytest.mark.parametrize("seed", range(6))
def test_the_best_dispatch_is_that_of_bounded_least_squares(seed):
    problem = unequal(seed)
    inject, absorb = problem.kvar_available, problem.kvar_absorb_available
    ours = Dispatcher(problem.x, problem.kvar_max).solve(problem.v0, inject, absorb)
    theirs = [
        lsq_linear(1e4 * problem.x, 1e4 * (1 - v0), (-low - 1e-9, high + 1e-9), "bvls").x
        for v0, low, high in zip(problem.v0, absorb, inject, strict=True)
    ]
    assert voltage_cost(problem, ours) == pytest.approx(voltage_cost(problem, np.array(theirs)))


@pytest.mark.parametrize(("seed", "ders"), [(0, 6), (1, 6), (2, 20), (3, 110)])
def test_each_der_rests_on_its_curve_within_both_limits(seed, ders):
    problem = unequal(seed, ders)
    rules = random_rules(problem, seed, "incremental", droop=(5e-5, 2e-4))
    q_kvar, curves = settle(problem, rules), curves_of(rules)
    error_pu = curves.v_ref_pu - problem.v0_der - q_kvar @ problem.x_der.T
    wanted = np.sign(error_pu) * np.maximum(abs(error_pu) - curves.deadband_pu, 0)
    wanted = np.clip(wanted / curves.droop_pu_per_kvar, -curves.q_max_kvar, curves.q_max_kvar)
    expected = np.clip(wanted, -problem.kvar_absorb_available, problem.kvar_available)
    assert q_kvar == pytest.approx(expected, abs=1e-3)
    if ders == 6:
        inject, absorb = map(
            torch.from_numpy, (problem.kvar_available, problem.kvar_absorb_available)
        )
        emulated = Emulator(problem.x_der, rules, 5.0)(
            torch.from_numpy(problem.v0_der), inject, kvar_absorb_available=absorb, depth=400
        )
        assert emulated.detach().numpy() == pytest.approx(q_kvar, abs=1e-3)


def test_the_gradient_holds_under_unequal_limits():
    problem = random_problem(4, 4)
    curves = curves_of(random_rules(problem, 4, "incremental", droop=(5e-5, 2e-4)))
    inputs = [torch.tensor(v, requires_grad=True) for v in (curves[0], 0.2 * curves[3], curves[3])]

    def rest(v_ref, inject, absorb):
        fixed = map(torch.from_numpy, Curves(*curves)[1:3])
        solver, v0 = EquilibriumSolver(problem.x_der), torch.from_numpy(problem.v0_der)
        return fixed_point(solver, v0, v_ref, *fixed, inject, absorb)

    assert torch.autograd.gradcheck(rest, inputs, eps=1e-7, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_rest_with_watts_is_where_the_laws_end_up(seed):
    problem = with_watts(seed)
    kinds = ("untrained", "category_b", "constant_pf", "watt_var")
    rules = design_fleet(problem, inverters(problem, *kinds), DesignOptions(), step_s=1.0).ders
    q_kvar, p_kw, offered_kw = come_to_rest(problem, rules)
    assert (offered_kw < problem.power.available_kw - 1).any() and (p_kw < offered_kw - 1).any()
    stepped = simulate_to_rest(problem, rules, 1.0)
    assert np.array([q_kvar, p_kw]) == pytest.approx(np.array(stepped[:2]), abs=0.05)
    assert voltage_cost(problem, q_kvar) == pytest.approx(
        voltage_cost(problem, q_kvar, 1, p_kw), 1e-3
    )


def test_a_step_that_is_proven_on_x_alone_hunts_where_vars_displace_watts():
    x, plate = np.array([[6e-4]]), Nameplate(8.8, 20.0, 20.0)
    v0 = np.array([[1.05]])
    alone = Problem(x, v0, x, v0, np.array([8.8]), ("roof",))
    rules = RuleSet(
        (DerRule("roof", "incremental", 1.04, q_max_kvar=8.8, step_kvar_per_pu=1.4 / 6e-4),)
    )
    assert check_rules(alone, rules, 5.0).verdict == "proven"
    for sun_kw, words in ((20.0, "In 1 of 1 scenarios"), (10.0, "In full sun")):
        power = ActivePower(4 * x, 4 * x, np.array([[sun_kw]]), (plate,))
        verdict = check_rules(replace(alone, power=power), rules, 5.0)
        assert (verdict.verdict, verdict.reason[: len(words)]) == ("unstable", words)


def test_a_volt_watt_loop_that_rings_is_unstable():
    problem = with_watts(0, VoltWatt((1.06, 1.07), response_s=0.1))
    rules = design_fleet(problem, inverters(problem, "none"), DesignOptions(), step_s=1.0)
    assert rules.verdict == "unstable"


def test_a_design_beside_fixed_modes_counts_their_vars_and_keeps_its_proof():
    problem = with_watts(1, None)
    roomy = tuple(replace(plate, kw=plate.kva / 1.12) for plate in problem.power.nameplates)
    power = replace(problem.power, available_kw=problem.power.available_kw / 1.12, nameplates=roomy)
    problem = replace(problem, v0=problem.v0 - 0.06, v0_der=problem.v0_der - 0.06, power=power)
    fleet = inverters(problem, "accelerated", "constant_pf")
    rules = design_fleet(problem, fleet, DesignOptions(), step_s=5.0)
    q_kvar = settle(problem, rules.ders)
    assert q_kvar[:, 1] == pytest.approx(-power.available_kw[:, 1] * np.tan(np.arccos(0.95)))
    assert rules.verdict == "proven"
    assert rules.floor <= rules.cost == pytest.approx(rules.details["objective"], rel=1e-3)
    blind = design_fleet(replace(problem, power=None), fleet, DesignOptions(), step_s=5.0)
    assert blind.cost is None and "kW" in blind.warnings[0]
    assert rules.cost < voltage_cost(problem, settle(problem, blind.ders))


def test_a_plugin_that_limits_its_kw_has_a_cost_and_a_verdict(monkeypatch):
    class HalfPower(RuleType):
        name = "half_power"

        def initial(self, inverter, safe):
            return self.settings(inverter, safe)

        def update(self, p, state, v_pu, q_kvar):
            state.p_limit_kw = state.available_kw / 2
            return 0 * v_pu

    monkeypatch.setattr(registry, "_types", dict(registry._types))
    registry.register(HalfPower)
    problem = with_watts(2, None)
    rules = design_fleet(problem, inverters(problem, "half_power"), DesignOptions(), step_s=5.0)
    error_pu = problem.v0 - 1 - problem.power.available_kw / 2 @ problem.power.r.T
    assert rules.cost == pytest.approx(np.square(error_pu).sum(axis=1).mean())
    assert rules.verdict == "simulated"


def test_a_problem_file_and_matrix_free_sensitivities_give_the_same_design(tmp_path):
    problem = with_watts(3)
    problem = replace(problem, kvar_absorb_available=np.tile(problem.kvar_max / 2, (12, 1)))
    save_problem(problem, tmp_path / "problem.npz")
    free = {key: MatrixFree.of(getattr(problem.power, key)) for key in ("r", "r_der")}
    forms = (
        problem,
        load_problem(tmp_path / "problem.npz"),
        replace(problem, power=replace(problem.power, **free)),
    )
    fleet = inverters(problem, "incremental")
    costs = [design_fleet(form, fleet, DesignOptions(), step_s=5.0).cost for form in forms]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-3)
