"""A small town, taken as arrays and as if it were too large for them."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import random_rules

from models import small_study
from voltvar import load_study, run_study
from voltvar.analysis import (
    Dispatcher,
    check_rules,
    load_problem,
    multiphase_step_bound,
    safe_settings,
    save_problem,
    settle,
    voltage_cost,
)
from voltvar.design.fleet import design_fleet
from voltvar.matrices import MatrixFree, dense
from voltvar.rules import RuleSet
from voltvar.study.design_options import DesignOptions
from voltvar.workflows.designing import study_problem

HOMES = 150


def town_study(folder, **content):
    """Homes on three phases, with a tie line, a regulator, a capacitor and a three-phase DER."""
    random = np.random.default_rng(0)
    lines = [
        "new transformer.reg buses=[mid m0] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1",
        "new regcontrol.reg transformer=reg winding=2 vreg=121 band=2 ptratio=60",
        "new line.tie bus1=m3 bus2=m22 r1=2 x1=3 r0=4 x0=9 c1=0 c0=0",
        "new capacitor.c bus1=m20 kv=12.47 kvar=90",
        "new pvsystem.farm bus1=m9 kv=12.47 pmpp=100 kva=112",
    ]
    for k in range(1, HOMES // 5 + 1):
        lines += [
            f"new line.m{k} bus1=m{max(k - 1 - k % 3, 0)} bus2=m{k} r1=0.1 x1=0.2 r0=0.2 x0=0.6",
            f"new transformer.t{k} phases=1 buses=[m{k}.{k % 3 + 1} s{k}.1] kvs=[7.2 0.277] "
            "kvas=[50 50] xhl=2",
        ]
        for home in range(5 * k, 5 * k + 5):
            place = f"phases=1 bus1=h{home}.1"
            lines += [
                f"new line.d{home} {place} bus2=s{k}.1 rmatrix=[0.03] xmatrix=[0.015] cmatrix=[0]",
                f"new load.l{home} {place} kv=0.277 kw={random.uniform(2, 6):.2f}",
                f"new pvsystem.pv{home} {place} kv=0.277 pmpp=6 kva=6.6",
            ]
    profiles = {"load": "synthetic", "solar": "synthetic"}
    content = {"profiles": profiles, "design": {"every": "5min", "scenarios": 12}, **content}
    return load_study(small_study(folder, "\n".join(lines), **content))


@contextlib.contextmanager
def matrix_free():
    """Take every fleet as large, and fail if a matrix with a row and column for each is formed."""
    form = MatrixFree.__array__

    def refuse(matrix, *arguments, **options):
        assert min(matrix.shape) < HOMES, "a dense matrix was formed"
        return form(matrix, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("voltvar.matrices.algebra.MOST_DENSE", 100)
        patch.setattr(MatrixFree, "__array__", refuse)
        yield


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    study = town_study(tmp_path_factory.mktemp("town"))
    problem, inverters, _ = study_problem(study, "accelerated")
    with matrix_free():
        free = study_problem(study, "accelerated")[0]
    assert isinstance(free.x_der, MatrixFree)
    return problem, free, inverters


def both(town, work):
    expected = work(town[0])
    with matrix_free():
        return work(town[1]), expected


def test_the_sensitivities_and_their_file_are_the_same(town, tmp_path):
    problem, free, _ = town
    save_problem(free, tmp_path / "town.npz")
    saved = load_problem(tmp_path / "town.npz")
    for name in ("x", "x_der"):
        for found in (getattr(saved, name), dense(getattr(free, name).T).T):
            np.testing.assert_allclose(found, getattr(problem, name), atol=1e-11)


@pytest.mark.parametrize("droop", [(0.0, 1e-4), (0.01, 0.03)])
def test_the_equilibria_are_the_same(town, droop):
    rules = random_rules(town[0], 1, "incremental", droop=droop)
    found, expected = both(town, lambda problem: settle(problem, rules))
    assert found == pytest.approx(expected, abs=1e-3)


def test_integrators_on_the_same_terminals_give_the_same_voltages(town):
    same = np.r_[0, 0, 2 : HOMES + 1]
    rules = random_rules(town[0], 1, "incremental", droop=(0.0, 0.0))

    def voltages(problem):
        x_der, v0_der = problem.x_der[np.ix_(same, same)], problem.v0_der[:, same]
        return settle(replace(problem, x_der=x_der, v0_der=v0_der), rules) @ x_der.T

    found, expected = both(town, voltages)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("share", [0.05, 1, 20])
def test_the_floor_is_the_same(town, share):
    def floor(problem):
        q_kvar = Dispatcher(problem.x, share * problem.kvar_max).solve(problem.v0)
        assert (abs(q_kvar) <= share * problem.kvar_max).all()
        return voltage_cost(problem, q_kvar)

    found, expected = both(town, floor)
    assert 0.99 * expected < found < 1.0006 * expected


@pytest.mark.parametrize("twins", [False, True])
def test_the_safe_settings_are_the_same(town, twins):
    same = np.r_[0, 0 if twins else 1, 2 : HOMES + 1]

    def safe(problem):
        x_der = problem.x_der[np.ix_(same, same)]
        return vars(safe_settings(replace(problem, x_der=x_der), town[2], 5.0)[0])

    found, expected = both(town, safe)
    assert (expected["droop_pu_per_kvar"] > 0) == twins
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "share", "verdict"),
    [
        ("incremental", 0.7, "proven"),
        ("accelerated", 0.6, "proven"),
        ("incremental", 3, "unstable"),
    ],
)
def test_the_verdicts_are_the_same(town, kind, share, verdict):
    step = share * multiphase_step_bound(town[0].x_der)
    rules = RuleSet(tuple(random_rules(town[0], 2, kind, step=step, droop=(0, 1e-6))))
    found, expected = both(town, lambda problem: check_rules(problem, rules, 5.0))
    assert found.verdict == expected.verdict == verdict


@pytest.mark.parametrize("kinds", [["accelerated"], ["curve"], ["curve", "incremental", "none"]])
def test_the_designs_are_as_good(town, kinds):
    inverters = [replace(each, rule=kinds[i % len(kinds)]) for i, each in enumerate(town[2])]
    options = DesignOptions(scenarios=12)
    found, expected = both(town, lambda p: design_fleet(p, inverters, options, step_s=1.0))
    assert found.verdict == expected.verdict == "proven"
    for name in ("floor", "cost_untrained", "cost_no_control"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=2e-3)
    assert found.details["objective"] == pytest.approx(expected.details["objective"], rel=0.05)
    curves = [i for i, rule in enumerate(found.ders) if rule.rule == "curve"]
    droop = np.array([found.ders[i].droop_pu_per_kvar for i in curves])
    assert not curves or np.linalg.norm(town[0].x_der[curves] / droop[:, None], 2) <= 0.9 + 1e-6


def test_a_whole_run_forms_no_matrix_and_costs_the_same(tmp_path):
    objective = {"loss_weight": 0.2, "var_weight": 0.01, "unbalance_weight": 0.1, "limits": {}}
    design = {"every": "5min", "scenarios": 12, "iterations": 30, "objective": objective}
    study = town_study(tmp_path, rule="accelerated", controls="designed", design=design)
    expected = run_study(study, tmp_path / "dense", engine="local").summary
    with matrix_free():
        found = run_study(study, tmp_path / "free", engine="local").summary
    assert not [text for text in found["warnings"] if "failed" in text]
    assert found["pushes"] == 2
    assert found["cost"] == pytest.approx(expected["cost"], rel=0.03)
