import itertools
import threading

import numpy as np
import pytest

from replay import audit
from support import ROOT, by_der, cli, cli_json, wait_for, write_study
from voltvar import InputError, load_study, open_run, run_study, swap_rule
from voltvar.clock import format_time
from voltvar.rules.registry import ANALYSED

DER, START_S = 6, 11 * 3600  # pv_675_1
STEADY = {"load": 0.6, "solar": 0.5}


def tour():
    """Return rule types in an order that has every ordered pair as neighbours."""
    left = {a: [b for b in ANALYSED if b != a] for a in ANALYSED}
    stack, path = ["accelerated"], []
    while stack:
        if left[stack[-1]]:
            stack.append(left[stack[-1]].pop())
        else:
            path.append(stack.pop())
    assert set(itertools.pairwise(path)) == set(itertools.permutations(ANALYSED, 2))
    return path[::-1]


def check_tour(run, times_s):
    rules, recorded_s = by_der(run, "rule"), run.feeder["time_s"].to_numpy()
    expected = np.array(tour())[np.searchsorted(times_s, recorded_s, side="right")]
    assert rules[:, DER].tolist() == expected.tolist()
    assert set(np.delete(rules, DER, axis=1).ravel()) == {"untrained"}
    cost = run.feeder["cost"].to_numpy()
    assert cost[1:].max() < cost[0]  # never again as bad as with no vars at all
    audit(run)


def test_timed_swaps_between_every_pair_of_types(tmp_path):
    times_s = START_S + 200 * np.arange(1, len(tour()))
    events = [
        {"at": format_time(at), "der": "pv_675_1", "rule": rule}
        for at, rule in zip(times_s.tolist(), tour()[1:], strict=True)
    ]
    time = {"start": "11:00", "duration": f"{200 * len(tour())}s"}
    study = write_study(
        tmp_path,
        events=events,
        time=time,
        profiles=STEADY,
        rule="untrained",
        design={"every": "1h", "scenarios": 4},
    )
    study = load_study(study, ["ders.pv_675_1.rule=accelerated"])
    run = run_study(study, tmp_path / "out", engine="local")
    check_tour(run, times_s)
    # Just before each next swap, the loop has all but come to rest.
    movement = abs(np.diff(by_der(run, "v_pu"), axis=0)).max(axis=1)
    assert movement[38::40].max() < 1e-4
    # The redesign follows each swap by one step.
    pushes_s = {entry["time_s"] for entry in run.journal if entry["kind"] == "push"}
    assert all(at + 5 in pushes_s or at in pushes_s for at in times_s)


def test_live_swaps_between_every_pair_of_types(tmp_path):
    study = write_study(
        tmp_path, time={"start": "11:00", "duration": "24h"}, profiles=STEADY, rule="untrained",
        design={"every": "1h", "scenarios": 4},
    )  # fmt: skip
    out, times_s, done = tmp_path / "out", [], threading.Event()

    def operate():
        try:
            wait_for((out / "rules" / "0001.json").exists)
            times_s.extend(swap_rule(out, "PV_675_1", rule) for rule in tour()[1:])
        finally:
            done.set()

    def stop_when_done(state):
        if done.is_set() and state["time_s"] > times_s[-1] + 60:
            raise KeyboardInterrupt

    threading.Thread(target=operate, daemon=True).start()
    study = load_study(study, ["ders.pv_675_1.rule=accelerated"])
    with pytest.raises(KeyboardInterrupt):
        run_study(study, out, speed=250, progress=stop_when_done)
    check_tour(open_run(out), times_s)


def test_a_new_curve_is_shallow_and_starts_from_the_present_setpoint(tmp_path):
    events = [{"at": "11:58", "der": "pv_675_1", "rule": "curve"}]
    run = run_study(write_study(tmp_path, events=events), tmp_path / "out", engine="local")
    (swap,) = (entry["settings"] for entry in run.journal if entry["kind"] == "swap")
    assert swap["droop_pu_per_kvar"] * swap["q_max_kvar"] >= 0.02 - 1e-12
    assert swap["droop_pu_per_kvar"] > 5 * run.rules[0].ders[DER].droop_pu_per_kvar
    assert [rules.ders[DER].rule for rules in run.rules] == ["accelerated", "curve", "curve"]
    audit(run)


def test_a_swap_needs_a_live_run(tmp_path):
    with pytest.raises(InputError, match="no run is live"):
        swap_rule(tmp_path, "pv", "curve")


def test_a_plugin_runs_in_the_agents_and_only_when_asked_for(tmp_path):
    study, out = write_study(tmp_path, rule="slew_limited"), tmp_path / "out"
    assert "--plugin" in cli("run", study, "--out", out, status=2).stderr
    summary = cli_json(
        "run", study, "--out", out, "--plugin", ROOT / "examples/slew_limited_rule.py"
    )
    run = open_run(out)  # here the plugin is not loaded
    assert {rule.rule for rules in run.rules for rule in rules.ders} == {"slew_limited"}
    rating_kvar = np.array([der["kvar_max"] for der in run.setup["ders"]])
    slew = abs(np.diff(by_der(run, "q_kvar"), axis=0)) / rating_kvar
    assert 0.02 < slew.max() <= 5 / 60 + 1e-9
    assert summary["pushes"] == 2


def test_a_rule_type_can_come_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    points = "[voltvar.rules]\nslew_limited = slew_limited_rule:SlewLimited\n"
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text(points)
    example = (ROOT / "examples/slew_limited_rule.py").read_text()
    (tmp_path / "slew_limited_rule.py").write_text(example.replace("@register\n", ""))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert cli_json("inspect", write_study(tmp_path, rule="slew_limited"))["ders"] == 9
