"""Events that run an OpenDSS command: the record, the report, the next design, and refusals."""

import numpy as np
import pytest

from models import ONE_DER, across_pu, plain_engine, small_study, solved, voltages
from support import by_der
from voltvar import InputError, load_study, run_study
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.site import Site

LATERAL = """
new line.lateral bus1=mid bus2=far r1=1 x1=2 r0=2 x0=5 c1=0 c0=0
new load.far bus1=far kv=12.47 kw=300 kvar=100
new fuse.lateral monitoredobj=line.lateral ratedcurrent=200
"""
DERS = [*ONE_DER, {"name": "far", "bus": "far", "kw": 400}]
TIME = {"start": "11:58", "duration": "6min", "step": "10s"}


def at(*pairs):
    return [{"at": time, "command": command} for time, command in pairs]


def lateral_study(folder, **content):
    events = at(("11:59", "open line.lateral 1"), ("12:01", "close line.lateral 1"))
    content = {
        "time": TIME,
        "design": {"every": "2min", "scenarios": 8},
        "events": events,
        **content,
    }
    return small_study(folder, content.pop("extra", LATERAL), ders=DERS, **content)


def test_a_lateral_that_opens_and_closes_has_one_record_on_both_engines(tmp_path):
    study = lateral_study(tmp_path, controls="active")
    local, helics = (run_study(study, tmp_path / e, engine=e) for e in ("local", "helics"))
    for column in ("q_kvar", "p_kw", "v_pu"):
        assert by_der(helics, column) == pytest.approx(by_der(local, column), abs=1e-6)
    assert helics.feeder["head_kw"].to_numpy() == pytest.approx(local.feeder["head_kw"].to_numpy())
    is_open = (np.arange(36) >= 6) & (np.arange(36) < 18)
    for run in (local, helics):
        assert (by_der(run, "measured")[:, 1] == ~is_open).all()
        assert (by_der(run, "p_kw")[:, 1] == 400 * ~is_open).all()
        assert run.summary["v_min_pu"] > 0.95
        assert [(e["time_s"], e["command"]) for e in run.journal if e["kind"] == "command"] == [
            (43140, "open line.lateral 1"),
            (43260, "close line.lateral 1"),
        ]
        page = (run.path / "report.html").read_text(encoding="utf-8")
        assert "11:59 open line.lateral 1" in page
        assert "12:01 close line.lateral 1" in page
        assert [bool(rules.warnings) for rules in run.rules] == [False, True, False]
        assert "far.1" in run.rules[1].warnings[0]


def test_a_trained_design_goes_on_while_a_der_is_cut_off(tmp_path):
    design = {"every": "2min", "scenarios": 8, "objective": {"unbalance_weight": 1}}
    run = run_study(
        lateral_study(tmp_path, rule="incremental", design=design), tmp_path / "out", engine="local"
    )
    assert [rules.verdict for rules in run.rules] == ["proven"] * 3
    assert not any("failed" in warning for warning in run.summary["warnings"])
    back = by_der(run, "v_pu")[18:24]  # under the rules that were designed without it
    assert abs(back - 1).max() < 0.02


def test_a_design_knows_the_commands_that_have_run_and_no_others(tmp_path):
    events = at(("12:00", "edit line.b length=3"))
    model = DesignModel(Site.build(load_study(small_study(tmp_path, ders=ONE_DER, events=events))))
    before, after = (model.problem(Request(s, 70, ("untrained",), ()), None)[0] for s in (59, 60))
    for problem, x_ohm in ((before, 4.5), (after, 8.5)):
        assert problem.x_der[0, 0] == pytest.approx(x_ohm / 12.47**2 / 1000, rel=0.04)


def test_measurements_of_the_old_network_are_not_designed_from(tmp_path):
    events = at(("11:59:30", "edit vsource.source pu=0.96"))
    run = run_study(lateral_study(tmp_path, events=events), tmp_path / "out", engine="local")
    sources = [rules.details["scenarios_from"] for rules in run.rules]
    assert sources == ["model, history", "model, history", "measurements"]
    assert run.rules[1].cost_no_control > 10 * run.rules[0].cost_no_control


@pytest.mark.parametrize("how", ["open line.lateral 1", "disable line.lateral"])
def test_a_bus_that_only_an_event_feeds_is_monitored_from_then(tmp_path, how):
    events = at(("12:00", "close line.lateral 1\nenable line.lateral"))
    study = lateral_study(tmp_path, extra=LATERAL + how, events=events, rule="none")
    run = run_study(study, tmp_path / "out", engine="local")
    assert by_der(run, "measured")[:, 1].tolist() == [False] * 12 + [True] * 24
    dss = plain_engine(
        tmp_path / "master.dss", "enable line.lateral", "close line.lateral 1", "calcv",
        "new generator.a bus1=end kw=300 pf=1", "new generator.b bus1=far kw=400 pf=1", "solve",
    )  # fmt: skip
    assert by_der(run, "v_pu")[-1, 1] == pytest.approx(across_pu(dss, "far.1"), abs=1e-5)


def test_a_der_that_loses_one_phase_gives_nothing_on_the_others(tmp_path):
    study = lateral_study(tmp_path, events=at(("12:00", "open line.lateral 1 2")), rule="none")
    run = run_study(study, tmp_path / "out", engine="local")
    last = run.feeder.to_pylist()[-1]
    assert by_der(run, "p_kw")[-1].tolist() == [300, 0]
    assert last["head_kw"] - last["loss_kw"] == pytest.approx(600 + 200 - 300, abs=1)


@pytest.mark.parametrize(
    ("commands", "load_kw"),
    [
        (["set loadmult=1.5"], 900),
        (["set loadmult=1.5", "edit load.town kw=200", "set loadmult=2"], 400),
        (["batchedit load..* kw=100"], 100),
        (["disable load.*"], 0),
        (["new line.n bus1=source bus2=aaa", "solve"], 600),
    ],
)
def test_a_command_for_every_load_leaves_the_ders_alone(tmp_path, commands, load_kw):
    events = at(*(("11:00", command) for command in commands))
    site = solved(
        small_study(
            tmp_path,
            "set loadmult=0.5",
            ders=ONE_DER,
            events=at(("11:00", "set loadmult=1")) + events,
        )
    )
    head_kw, _, loss_kw = site.feeder.flows()
    assert head_kw - loss_kw == pytest.approx(load_kw - 300, abs=0.01)
    assert site.feeder.loads[0].kw * site.feeder.loads[0].scale == pytest.approx(load_kw)


def test_a_switch_control_moves_at_its_event(tmp_path):
    extra = LATERAL + "new swtcontrol.s switchedobj=line.lateral"
    events = at(("11:00", "edit swtcontrol.s action=open"))
    assert voltages(solved(small_study(tmp_path, extra, ders=ONE_DER, events=events)))["far.1"] == 0


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("open line.nowhere 1", "not found"),
        ("edit line.nowhere length=2", "no line.nowhere to edit"),
        ("disable line.nowhere", "no line.nowhere to disable"),
        ("edit line.a colour=red", "OpenDSS refused"),
        ("redirect missing.dss", "no file"),
        ("new generator.g bus1=end model=6 usermodel=mine", "library of code"),
        ("clear", "rebuilds the circuit"),
        ("set controlmode=off", "cannot set `controlmode`"),
        ("edit load.town kw=600 pf=95", "power factor of load.town"),
        ("edit load.town daily=default", "shape or `status` of Load.town"),
        ("disable pvsystem.roof", "runs as a DER"),
        ("disable vsource.source", "no voltage source"),
    ],
)
def test_a_command_that_cannot_run_is_refused_before_the_start(tmp_path, command, said):
    events = at(("12:04", "edit line.a length=2"), ("12:03", command))
    study = small_study(tmp_path, "new pvsystem.roof bus1=end pmpp=9", events=events)
    with pytest.raises(InputError, match=r"events\[1\]") as caught:
        run_study(study, tmp_path / "out")
    assert said in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_an_event_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = at(("11:00", f'export voltages "{tmp_path / "v.csv"}"'))
    site = solved(small_study(tmp_path, ders=ONE_DER, events=events))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["master.dss", "study.yaml"]
    assert any("In the events" in note and "export" in note for note in site.notes)
