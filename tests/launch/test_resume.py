"""A resumed run equals an unbroken one. `test_faults.py` does the same with real kills."""

import json
import shutil

import pytest
from federating import helics_run
from records import assert_same_record, cut_short

from support import ROOT, by_der, write_study
from voltvar import InputError, load_study, open_run, run_study, write_federation
from voltvar.results.folder import RunFolder
from voltvar.simulation.designer import service
from voltvar.simulation.feeder.live_swaps import post_request

#: Ten minutes with every kind of state: timers, storage, delays, lost and late pushes, a guard.
EVERYTHING = {
    "controls": "designed",
    "commands": ["new storage.battery bus1=671 kv=4.16 kwrated=300 kwhrated=40 state=discharging"],
    "ders": [
        {"name": "a", "bus": "675.1", "kw": 500, "delay_steps": 2},
        {"name": "b", "bus": "611.3", "kw": 300, "push_delay": "40s", "volt_watt": True},
        {"name": "c", "bus": "646.2", "kw": 400, "rule": "category_b"},
    ],
    "der_defaults": {"noise_pu": 1e-3, "push_loss": 0.4},
    "time": {"start": "11:55", "duration": "10min", "step": "5s"},
    "design": {"every": "3min", "lead": "30s", "scenarios": 6, "iterations": 3},
    "events": [
        {"at": "11:58:20", "command": "edit vsource.source pu=1.04"},
        {"at": "12:01", "der": "b", "rule": "incremental"},
        {"at": "12:02", "der": "a", "trip": "30s"},
    ],
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run = run_study(write_study(folder, **EVERYTHING), folder / "out", engine="local")
    assert run.summary["tap_operations"] and run.summary["pushes"] == 5
    assert any("lost the push" in text for text in run.summary["warnings"])
    return run


@pytest.fixture
def trainings(monkeypatch):
    """Count the designs that are trained in this process."""
    calls, design_feeder = [], service.design_feeder

    def counted(*arguments, **options):
        calls.append(options)
        return design_feeder(*arguments, **options)

    monkeypatch.setattr(service, "design_feeder", counted)
    return calls


# Pushes hold from steps 0, 24, 60, 73 and 96.
@pytest.mark.parametrize(("steps", "to_train"), [(42, 3), (96, 1), (120, 0)])
def test_it_trains_only_the_designs_that_the_record_lacks(
    steps, to_train, whole, trainings, tmp_path
):
    folder = cut_short(whole, tmp_path / "out", steps)
    resumed = run_study(folder / "study.yaml", folder, engine="local", resume=True)
    assert_same_record(resumed, whole)
    assert len(trainings) == to_train


def test_it_may_change_engines_and_be_stopped_again(whole, tmp_path):
    once = cut_short(whole, tmp_path / "once", 70)
    with pytest.raises(InputError, match="another `rule`"):
        run_study(load_study(once / "study.yaml", ["rule=none"]), once, resume=True)
    resumed = run_study(once / "study.yaml", once, resume=True)
    assert_same_record(resumed, whole)
    twice = cut_short(resumed, tmp_path / "twice", 100)
    assert_same_record(run_study(twice / "study.yaml", twice, engine="local", resume=True), whole)


def test_a_paced_run_gets_its_live_swap_and_its_late_designs_at_the_same_steps(
    monkeypatch, tmp_path
):
    study = write_study(tmp_path, rule="untrained", time={"start": "11:55", "duration": "30min"})
    folder, collect = tmp_path / "paced", service.Designer._collect

    def collect_late(designer, earliest_step):
        if earliest_step == 70:
            post_request(RunFolder(folder), "pv_675_1", "category_a")
        if designer.horizon % 50:  # nothing is ready but at every 50th step
            return []
        assert all(job.done.wait() for job in designer._jobs)
        return collect(designer, earliest_step)

    with monkeypatch.context() as patch:
        patch.setattr(service.Designer, "_collect", collect_late)
        paced = run_study(study, folder, engine="local", speed=1000)
    assert [entry["live"] for entry in paced.journal if entry["kind"] == "swap"] == [True]
    assert any("s late, and the agents kept" in text for text in paced.summary["warnings"])

    stopped = cut_short(paced, tmp_path / "stopped", 260)
    resumed = run_study(study, stopped, engine="local", resume=True)
    assert not any("not exactly" in text for text in resumed.summary["warnings"])
    # Until the next design, which now comes on time.
    assert (by_der(resumed, "q_set_kvar")[:300] == by_der(paced, "q_set_kvar")[:300]).all()
    assert resumed.summary["swaps"] == 1


def test_a_replay_that_leaves_the_record_says_so(whole, tmp_path):
    folder = cut_short(whole, tmp_path / "out", 119)
    path = folder / "checkpoints" / "designs" / "000000.json"
    design = json.loads(path.read_bytes())
    design["rules"]["ders"][0]["q_max_kvar"] = 0
    path.write_text(json.dumps(design))
    resumed = run_study(folder / "study.yaml", folder, engine="local", resume=True)
    (warning,) = (text for text in resumed.summary["warnings"] if "not exactly" in text)
    assert "resumed at 12:04:55" in warning
    assert resumed.ders[:300] == whole.ders[:300]


def test_a_run_that_was_stopped_over_its_report_gets_one(whole, tmp_path):
    folder = shutil.copytree(whole.path, tmp_path / "out")
    (folder / "report.html").unlink()
    assert run_study(folder / "study.yaml", folder, resume=True).summary == whole.summary
    assert (folder / "report.html").exists()


def test_an_exported_federation_resumes_beside_a_transmission_simulator(tmp_path):
    example, out = ROOT / "examples" / "transmission", tmp_path / "fed"
    study = load_study(example / "north.yaml", ["time.duration=2min", "rule=untrained"])
    guest = ["{python}", str(example / "transmission.py"), "{broker}", "north_", "--steps=24"]
    with pytest.raises(InputError, match="no run to resume"):
        write_federation(study, out, commands=[guest], resume=True)
    helics_run(write_federation(study, out, commands=[guest]).runner)
    with pytest.raises(InputError, match="already run to its end"):
        write_federation(study, out, commands=[guest], resume=True)

    whole = open_run((out / "results").rename(tmp_path / "whole"))
    cut_short(whole, out / "results", 10)
    helics_run(write_federation(study, out, commands=[guest], resume=True).runner)
    assert_same_record(open_run(out / "results"), whole)
