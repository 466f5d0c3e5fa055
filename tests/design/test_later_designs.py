"""A later design goes on from the last, and a large fleet's rules survive their file."""

from dataclasses import replace

from analysis.linear_feeders import inverters_of, random_problem

from voltvar import load_rules
from voltvar.design.fleet import design_fleet
from voltvar.rules import DerRule, RuleSet
from voltvar.study.design_options import DesignOptions


def design(problem, in_force=None):
    inverters = inverters_of(problem, "incremental")
    return design_fleet(problem, inverters, DesignOptions(), step_s=5.0, in_force=in_force)


def test_going_on_takes_fewer_iterations_to_the_same_cost():
    before = random_problem(3, ders=12, scenarios=40)
    after = replace(before, v0=before.v0 + 2e-4, v0_der=before.v0_der + 2e-4)
    fresh, resumed = design(after), design(after, design(before))
    assert resumed.details["iterations"] < fresh.details["iterations"] / 2
    assert resumed.cost < 1.02 * fresh.cost


def test_rules_that_no_longer_suit_are_left_behind():
    before = random_problem(3, ders=12, scenarios=40)
    after = random_problem(4, ders=12, scenarios=40)
    assert design(after, design(before)).cost < 1.05 * design(after).cost


def test_a_long_rules_file_has_a_line_for_each_der(tmp_path):
    ders = tuple(DerRule(f"pv_é{i}", "incremental", step_kvar_per_pu=i / 7) for i in range(600))
    rules = RuleSet(ders, warnings=("two\nlines",), details={"a": {"b": [1, 2]}})
    rules.save(tmp_path / "rules.json")
    assert load_rules(tmp_path / "rules.json") == rules
    assert (tmp_path / "rules.json").read_bytes().count(b"\n") < 650
