"""Real brokers and real processes."""

import json
import subprocess
import sys

import numpy as np
import pytest

from replay import audit
from support import by_der, command, write_study
from voltvar import load_study, open_run, run_study

DERS = [
    {"name": "pv a", "bus": "675.1", "kw": 400, "noise_pu": 0.001},
    {"name": "pv_a", "bus": "675.2", "kw": 400, "rule": "curve", "push_delay": "20s"},
    {"name": "façade", "bus": "671", "kw": 600, "rule": "incremental", "delay_steps": 1},
    {"name": "feeder", "bus": "646.2.3", "kw": 200, "rule": "category_b", "push_loss": 1},
]
EVENTS = [
    {"at": "11:58:40", "der": "pv_a", "rule": "accelerated"},
    {"at": "11:59:50", "der": "pv a", "rule": "curve"},
    {"at": "12:00", "der": "façade", "rule": "untrained"},
    {"at": "12:01", "der": "feeder", "trip": "30s"},
]


def test_every_engine_and_hosting_gives_the_same_record_with_three_runs_at_once(tmp_path):
    design = {"every": "5min", "scenarios": 8, "iterations": 10}
    time = {"start": "11:58", "duration": "4min", "step": "5s"}
    study = write_study(
        tmp_path, ders=DERS, events=EVENTS, controls="active", design=design, time=time
    )
    options = {
        "pooled": [],
        "per-der": ["--set", "federation.hosting=per-der"],
        "prefixed": ["--set", "federation.prefix=north."],
    }
    processes = {
        name: subprocess.Popen(
            command("run", study, "--out", tmp_path / name, "--json", *more),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        for name, more in options.items()
    }
    local = run_study(study, tmp_path / "local", engine="local")
    audit(local)
    for name, process in processes.items():
        out, err = process.communicate(timeout=600)
        assert process.returncode == 0, err
        assert "[console]" not in err  # HELICS's chatter stays in the logs
        run = open_run(tmp_path / name)
        assert json.loads(out) == run.summary
        assert by_der(run, "q_set_kvar") == pytest.approx(by_der(local, "q_set_kvar"), abs=1e-6)
        for column in ("rule", "rules_version"):
            assert np.array_equal(by_der(run, column), by_der(local, column))
        assert sorted(run.summary["warnings"]) == sorted(local.summary["warnings"])
        logs = list((tmp_path / name / "logs").iterdir())
        assert len(logs) == len(run.summary["federates"]) + 1 == (7 if name == "per-der" else 4)
        # Ending in order leaves HELICS nothing to warn of.
        assert [log.name for log in logs if "warning" in log.read_text(encoding="utf-8")] == []


def test_a_step_that_is_no_round_number_of_nanoseconds_or_seconds(tmp_path):
    time = {"start": "11:59:50", "duration": "21s", "step": "70ms"}
    study = write_study(tmp_path, time=time, rule="untrained")
    over_helics, local = (run_study(study, tmp_path / e, engine=e) for e in ("helics", "local"))
    assert over_helics.summary["steps"] == 300
    assert over_helics.ders.equals(local.ders)


def test_the_python_on_the_path_and_files_in_the_directory_do_not_matter(tmp_path, monkeypatch):
    (tmp_path / "helics.py").write_text("raise SystemExit(9)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HELICS_BROKER_PORT", "1")
    study = load_study(write_study(tmp_path, rule="none"))
    assert run_study(study, "out").summary["status"] == "completed"


def test_an_agent_imports_nothing_heavy():
    code = "import sys, voltvar.federates.agent; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "opendssdirect", "scipy", "pyarrow", "pydantic"} & set(modules)


def test_real_time_keeps_to_the_clock_and_never_waits_for_training(tmp_path):
    slow = {"every": "5min", "method": "unrolled", "unrolled": {"epochs": 100000}}
    events = [{"at": "11:55:30", "der": "pv_675_1", "rule": "incremental"}]
    study = write_study(tmp_path, design=slow, events=events, rule="category_b")
    run = run_study(study, tmp_path / "out", speed=200)
    assert (run.summary["steps"], run.summary["pushes"]) == (120, 1)
    assert "was not ready when the run ended" in " ".join(run.summary["warnings"])
    assert run.summary["wall_s"] > 119 * 5 / 200
    assert run.summary["late_steps"] == sum(run.feeder["late"].to_pylist())
    audit(run)


def test_steps_that_cannot_keep_up_are_counted(tmp_path):
    study = write_study(tmp_path, rule="untrained")
    summary = run_study(study, tmp_path / "out", engine="local", speed=1e9).summary
    assert summary["late_steps"] == 120
    assert summary["lateness_p99_ms"] > 0
    assert "120 steps were late" in " ".join(summary["warnings"])
