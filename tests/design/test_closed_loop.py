"""Designs judged by OpenDSS, and the script that rebuilds the paper's tables."""

import subprocess
import sys

import numpy as np
import pytest
from analysis.linear_feeders import convex_minimiser, random_rules, simulate

from support import ROOT, shared
from voltvar import load_study, run_study
from voltvar.analysis.problem import pick_scenarios
from voltvar.workflows.designing import study_problem


def local(name, out, *overrides):
    return run_study(load_study(shared("studies", f"{name}.yaml"), overrides), out, engine="local")


def test_a_var_weight_matches_untrained_with_a_quarter_fewer_vars(tmp_path):
    frugal = local("ieee37", tmp_path / "a", "design.objective.var_weight=0.04").summary
    untrained = local("ieee37", tmp_path / "b", "rule=untrained").summary
    assert frugal["cost"] <= untrained["cost"]
    assert frugal["kvarh"] <= 0.75 * untrained["kvarh"]


def test_a_chance_constraint_holds_in_the_hours_after_its_scenarios(tmp_path):
    def inside(name, *overrides):
        steps = local("ieee13", tmp_path / name, "design.objective.var_weight=3", *overrides).feeder
        return np.mean(
            (steps["v_min_pu"].to_numpy() >= 0.98) & (steps["v_max_pu"].to_numpy() <= 1.02)
        )

    limits = "design.objective.limits={v_min_pu: 0.98, v_max_pu: 1.02, rate: 0.95}"
    assert inside("plain") < 0.5
    assert inside("held", limits) >= 0.95


def test_the_design_does_not_fight_regulators(tmp_path):
    designed, standard = (
        local("ieee13", tmp_path / rule, "controls=active", f"rule={rule}").summary
        for rule in ("accelerated", "category_b")
    )
    assert designed["cost"] < standard["cost"]
    assert designed["tap_operations"] <= 1.1 * standard["tap_operations"]


@pytest.mark.parametrize("kind", ["incremental", "accelerated", "curve"])
def test_on_the_papers_one_phase_feeder_each_rule_settles_at_the_convex_minimiser(kind):
    problem = pick_scenarios(study_problem(load_study("ieee37_1ph"), "untrained")[0], 3)
    # Losses leave the sensitivities of a real power flow a little unsymmetric.
    x = (problem.x_der + problem.x_der.T) / 2
    norm = np.linalg.norm(x, 2)
    assert np.linalg.norm(problem.x_der - x, 2) < 0.02 * norm
    rules = random_rules(problem, 0, kind, step=1 / norm, droop=(norm, 2 * norm))
    expected = [convex_minimiser(x, v0, rules) for v0 in problem.v0_der]
    assert np.abs(expected).max() > 10
    np.testing.assert_allclose(simulate(x, problem.v0_der, rules, 300)[-1], expected, atol=1e-3)


def test_the_papers_second_table_is_rebuilt():
    script = [sys.executable, ROOT / "examples" / "paper_tables.py", "--feeder", "ieee13"]
    done = subprocess.run(
        [*script, "--set", "time.step=1min"], capture_output=True, encoding="utf-8", check=True
    )
    rows = [line.strip("|").split("|") for line in done.stdout.splitlines() if " pm " in line]
    assert len(rows) == 5
    for _, none, _, curve, _, incremental, floor in rows:
        assert float(floor) <= float(incremental) < float(curve) < float(none)
