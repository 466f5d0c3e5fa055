"""Other simulators as the plant, over HELICS."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from federating import finish, helics_run, started

from support import ROOT, by_der
from voltvar import load_study, open_run, write_federation

EXAMPLES = ROOT / "examples"
NOMINAL_V = np.array([4160, 480, 4160 * 3**0.5, 4160, 4160]) / 3**0.5


def test_designed_rules_more_than_halve_the_cost_on_pandapower(tmp_path):
    pytest.importorskip("pandapower")
    with started(
        [sys.executable, EXAMPLES / "pandapower" / "run.py", "--out", tmp_path]
    ) as process:
        finish(process)
    idle, designed = (open_run(tmp_path / rule / "results") for rule in ("none", "accelerated"))
    assert designed.summary["cost"] < idle.summary["cost"] / 2
    assert [rules.details["scenarios_from"] for rules in designed.rules][1:] == ["measurements"]
    assert by_der(designed, "q_kvar") == pytest.approx(by_der(designed, "q_set_kvar"), abs=1e-6)
    assert 360 <= by_der(designed, "p_kw").min() < by_der(designed, "p_kw").max() <= 900
    # What the designer took for the voltages with no vars is what the idle run measured.
    before = idle.feeder["cost"].to_numpy()[:60].mean()
    assert designed.rules[1].cost_no_control == pytest.approx(before, rel=0.25)


def with_json_feeder(folder, *overrides, steps=16, change=("", "")):
    mapping = folder / "mapping.yaml"
    mapping.write_text((EXAMPLES / "oedisi" / "mapping.yaml").read_text().replace(*change))
    short = ["time.duration=80s", "rule=untrained", f"federation.plant={mapping}"]
    study = load_study(EXAMPLES / "oedisi" / "study.yaml", [*short, *overrides])
    script, python = Path(__file__).with_name("json_feeder.py"), sys.executable
    plant = [os.environ.get("OEDISI_PYTHON", python), script, "{broker}", study.feeder, steps]
    command = [*map(str, plant), str(folder / "plant.json")]
    return write_federation(study, folder / "out", commands=[command])


def test_a_plant_that_counts_steps_and_speaks_json_is_met_with_no_lag(tmp_path):
    swap = "events=[{at: '12:00:40', der: pv652, rule: none}]"
    federation = with_json_feeder(tmp_path, swap, "federation.prefix=west_")
    helics_run(federation.runner)
    run, rows = open_run(federation.results[0]), json.loads((tmp_path / "plant.json").read_text())
    assert rows[0]["typed"] or "OEDISI_PYTHON" not in os.environ
    volts, kvar = (np.array([row[name] for row in rows]) for name in ("volts", "kvar"))
    assert by_der(run, "v_pu") == pytest.approx(volts / NOMINAL_V, abs=1e-7)
    q_set_kvar = by_der(run, "q_set_kvar")
    assert q_set_kvar[1:] == pytest.approx(kvar[1:], abs=0.01)
    steps = np.array([rule.step_kvar_per_pu for rule in run.rules[0].ders])
    assert q_set_kvar[1] == pytest.approx(steps * (1 - volts[0] / NOMINAL_V), rel=1e-3)
    assert q_set_kvar[8, 3] and not q_set_kvar[9:, 3].any()
    assert run.feeder["time_s"].to_pylist() == list(range(43200, 43280, 5))


@pytest.mark.parametrize(
    ("options", "steps", "words"),
    [
        ({"steps": 6}, 6, "at 12:00:30, 'local_feeder/voltages_real' is stale"),
        ({"change": ("voltages_imag", "voltage_imag")}, 0, "local_feeder/voltage_imag"),
        ({"change": ("key: voltvar/change", "key: voltvar/chnge")}, 0, "voltvar/chnge_commands"),
        (
            {"change": ("type: json", "type: vector\n  index: order")},
            0,
            "'local_feeder/voltages_real' is published as string",
        ),
    ],
    ids=["it leaves early", "a misspelt input", "a misspelt output", "another type"],
)
def test_a_faulty_plant_ends_the_run_with_the_key(tmp_path, options, steps, words):
    federation = with_json_feeder(tmp_path, **options)
    helics_run(federation.runner, status=1)
    summary = json.loads((federation.results[0] / "summary.json").read_bytes())
    assert (summary["status"], summary["steps"]) == ("failed", steps)
    assert words in summary["error"]


@pytest.mark.skipif("PYDSS" not in os.environ, reason="set PYDSS to PyDSS's command")
def test_pydss_follows_the_setpoints_a_step_late(tmp_path):
    command = [sys.executable, EXAMPLES / "pydss" / "run.py", "--pydss", os.environ["PYDSS"]]
    with started([*command, "--out", tmp_path, "--set", "time.duration=2min"]) as process:
        finish(process)
    run = open_run(tmp_path / "results")
    assert by_der(run, "q_kvar")[2:] == pytest.approx(by_der(run, "q_set_kvar")[2:], abs=0.01)
    cost = run.feeder["cost"].to_numpy()
    assert cost[-5:].max() < cost[0] / 2
