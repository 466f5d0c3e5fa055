"""`compare`: its rows, their figures, and its processes."""

import csv
import json
import signal
import subprocess
import sys

import psutil
import pytest
from records import assert_same_record

from support import by_der, cli, command, shared, wait_for, write_study
from voltvar import Comparison, InputError, compare_rules, load_study, run_study, write_report
from voltvar.study.design_options import VAR_WEIGHT_SWEEP
from voltvar.workflows.compare import comparison as comparing

SHORT = ["time.duration=5min", "time.step=10s"]
PLUGIN = """
import os
from voltvar.rules import RuleType, register

class Fixed(RuleType):
    def initial(self, inverter, safe):
        return self.settings(inverter, safe, droop_pu_per_kvar=1e-4)
    def update(self, p, state, v_pu, q_kvar):
        return 0 * q_kvar - 12

@register
class Absorb(Fixed):
    name = "absorb"
"""
FAULTY = """
@register
class Raises(Fixed):
    name = "raises"
    def update(self, *arguments):
        print("about to slip")
        raise ZeroDivisionError("a slip")

@register
class Crashes(Fixed):
    name = "crashes"
    def update(self, *arguments):
        os._exit(9)
"""
# Nine DERs absorb 12 kvar in each 10 s step but the first.
ABSORBED_KVARH = 9 * 12 * 29 * 10 / 3600


def as_options(overrides):
    return [word for override in overrides for word in ("--set", override)]


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        ("ieee13", {"none": 2.480e-3, "category_b": 2.148e-3, "central": 2.16e-4}),
        ("ieee37", {"none": 1.989e-2, "category_b": 1.310e-2, "central": 2.08e-3}),
        ("ieee123", {"none": 8.621e-2, "category_b": 4.76e-2, "central": 8.59e-3}),
    ],
)
def test_baselines_agree_with_an_independent_prototype(tmp_path, name, costs):
    done = compare_rules(shared("studies", f"{name}.yaml"), tmp_path, rules=list(costs), jobs=1)
    found = {rule: row["cost"] for rule, row in done.summary["results"].items()}
    assert found == pytest.approx(costs, rel=0.05)
    assert done.summary["results"]["central"]["settling_s"] <= 15  # one step, and its correction


@pytest.fixture
def mixed_study(tmp_path):
    content = {
        "ders": [
            {"name": "a", "bus": "675.1", "kw": 400, "rule": "category_a"},
            {"name": "b", "bus": "675.2", "kw": 400},
        ],
        "rule": "untrained",
        "time": {"start": "11:00", "duration": "5min", "step": "10s"},
        "events": [
            {"at": "11:01", "der": "b", "rule": "none"},
            {"at": "11:03", "der": "a", "trip": "1min"},
        ],
    }
    return write_study(tmp_path, **content)


def test_a_type_goes_to_every_der_with_trips_but_no_swaps(mixed_study, tmp_path):
    done = compare_rules(
        mixed_study, tmp_path / "out", rules=["untrained", "as_written", "central"], jobs=1
    )
    types = {name: set(done.run(name).ders["rule"].to_pylist()) for name in done.rows}
    assert types == {
        "untrained": {"untrained"},
        "as_written": {"category_a", "untrained", "none"},
        "central": {"central"},
    }
    for name, row in done.rows.items():
        q_kvar = by_der(done.run(name), "q_kvar")
        assert q_kvar[[17, 25], 0].all()
        assert not q_kvar[18:24, 0].any()
        assert row["kvarh"] == pytest.approx(abs(q_kvar).sum() * 10 / 3600)
    assert done.table["name"].to_pylist() == list(types)
    with pytest.raises(InputError, match="already holds results"):
        compare_rules(mixed_study, tmp_path / "out")


def test_a_row_is_the_same_whatever_its_worker_ran_before(tmp_path):
    study = load_study("ieee13", [*SHORT, "design.scenarios=8", "design.iterations=5"])
    done = compare_rules(study, tmp_path / "all", rules=["curve", "accelerated"], jobs=1)
    assert done.rows["curve"]["status"] == "completed"
    assert_same_record(done.run("accelerated"), run_study(study, tmp_path / "one", engine="local"))


def test_which_rows_are_planned(mixed_study):
    def planned(study, rules=None, sweep=None):
        return [row.name for row in comparing._plan(load_study(study), rules, sweep)[0]]

    every = ["none", "category_a", "category_b", "untrained", "curve", "incremental", "accelerated"]
    points = [f"accelerated-{weight:g}" for weight in VAR_WEIGHT_SWEEP]
    assert planned("ieee13")[:7] == every
    assert planned("ieee13")[-1 - len(points) :] == ["central", *points]
    assert "as_written" not in planned("ieee13")
    assert planned(mixed_study, sweep=False)[-2:] == ["as_written", "central"]
    assert planned("ieee13", ["Curve", " none"]) == ["none", "untrained", "curve"]


def test_the_sweep_trades_cost_for_vars(tmp_path, monkeypatch):
    monkeypatch.setattr(comparing, "VAR_WEIGHT_SWEEP", (0.003, 1.0))
    study = load_study("ieee13", [*SHORT, "design.scenarios=8", "design.iterations=15"])
    done = compare_rules(study, tmp_path, rules=["untrained"], sweep=True, jobs=1)
    light, heavy = done.summary["sweep"].values()
    assert list(done.summary["results"]) == ["untrained"]
    assert heavy["kvarh"] < light["kvarh"] / 2
    assert heavy["cost"] > light["cost"]
    assert "accelerated, by var weight" in (tmp_path / "report.html").read_text("utf-8")


def test_plugins_reach_the_workers_and_a_failed_row_loses_no_other(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN + FAULTY)
    out = tmp_path / "résultats 1"
    done = cli(
        *("compare", "ieee13", "--out", out, "--plugin", tmp_path / "mine.py", "--json"),
        *("--rules", "none,raises,crashes,absorb", "--jobs", 1, *as_options(SHORT)),
        status=1,
    )
    results = json.loads(done.stdout)["results"]
    assert results["absorb"]["kvarh"] == pytest.approx(ABSORBED_KVARH)
    assert "a slip" in results["raises"]["error"]
    assert "about to slip" in (out / "logs" / "raises.log").read_text("utf-8")
    assert "about to slip" not in (out / "logs" / "none.log").read_text("utf-8")
    assert "status 9" in results["crashes"]["error"]
    with (out / "comparison.csv").open(encoding="utf-8-sig", newline="") as file:
        table = {row["name"]: row for row in csv.DictReader(file)}
    assert float(table["absorb"]["cost"]) == results["absorb"]["cost"]
    assert (table["crashes"]["status"], table["crashes"]["cost"]) == ("failed", "")
    assert "2 of 4 runs have no result" in (out / "report.html").read_text("utf-8")


def test_a_script_with_no_guard_and_a_rule_of_its_own(tmp_path):
    calls = f"""
import voltvar
print("once")
study = voltvar.load_study("ieee13", {SHORT})
voltvar.compare_rules(study, "out", rules=["none", "absorb"])
"""
    (tmp_path / "script.py").write_text(PLUGIN + calls)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split() == ["once"], done.stderr
    rows = Comparison(tmp_path / "out").rows
    assert [row["kvarh"] for row in rows.values()] == pytest.approx([0, ABSORBED_KVARH])


@pytest.mark.parametrize("how", ["interrupted", "killed"])
def test_no_process_outlives_the_comparison(tmp_path, how):
    options = as_options(["time.duration=480h", "time.step=1s", "design.every=480h"])
    windows = sys.platform == "win32"
    parent = subprocess.Popen(
        command("compare", "ieee13", "--out", tmp_path, "--rules", "none,central", *options),
        creationflags=subprocess.CREATE_NEW_PROCESS_GROUP if windows else 0,
    )
    workers = []
    try:
        wait_for((tmp_path / "runs" / "none" / "nodes.parquet").exists)
        workers = psutil.Process(parent.pid).children(recursive=True)
        assert workers
        if how == "interrupted":
            parent.send_signal(signal.CTRL_BREAK_EVENT if windows else signal.SIGINT)
            assert parent.wait(120) == 130
        else:
            parent.kill()
        wait_for(lambda: not any(map(is_alive, workers)), 60)
    finally:
        for process in (parent, *filter(is_alive, workers)):
            process.kill()
        parent.wait()
    assert Comparison(tmp_path).run("none").summary["status"] == "interrupted"
    if how == "killed":
        assert "has not finished" in write_report(tmp_path).read_text("utf-8")
    else:
        assert "was interrupted" in (tmp_path / "report.html").read_text("utf-8")


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rules": ["centrl"]}, "Did you mean 'central'"),
        ({"rules": []}, "Choose from"),
        ({"jobs": 0}, "--jobs"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        compare_rules("ieee13", tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()
