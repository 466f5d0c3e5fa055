"""Designed regulators and capacitors in whole runs, held against plain OpenDSS."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from regulated import DEVICES, LOAD, STEP_S, SUN, TIMES_S, positions_at, regulated_study

from models import across_pu, plain_engine, small_study
from support import by_der, write_study
from voltvar import compare_rules, export_rules, init_study, load_study, run_study
from voltvar.errors import InputError

TIME_SERIES = f"set mode=yearly number=1 stepsize={STEP_S}s controlmode=time maxcontroliter=100"


def run_locally(study, name="run"):
    run = run_study(study, study.parent / name, engine="local")
    assert run.summary["status"] == "completed"
    assert not [text for text in run.summary["warnings"] if "failed" in text or "refused" in text]
    return run


@pytest.fixture(scope="module")
def retuned(tmp_path_factory):
    return run_locally(regulated_study(tmp_path_factory.mktemp("retuned")))


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return run_locally(regulated_study(tmp_path_factory.mktemp("own"), controls="active"))


def solve_at(dss, time_s, step_s=STEP_S):
    dss.Solution.Hour(int(time_s - step_s) // 3600)
    dss.Solution.Seconds(float(time_s - step_s) % 3600)
    dss.Solution.Solve()


def plain_positions(dss):
    found = {f"regcontrol.{each.Name()}": each.TapNumber() for each in dss.RegControls}
    dss.Capacitors.Name("bank")
    return found | {"capacitor.bank": sum(dss.Capacitors.States())}


def test_designed_settings_beat_the_models_own(retuned, own):
    assert retuned.summary["cost"] < 0.25 * own.summary["cost"]
    assert retuned.summary["minutes_out_of_range"] == 0
    assert all(list(push.devices) == DEVICES for push in retuned.rules)
    assert not any(push.devices for push in own.rules)


def test_one_low_customer_is_not_given_up_for_many_near_the_target(tmp_path):
    street = "".join(
        f"new line.s{i} bus1=end bus2=s{i} linecode=wire length=0.1 units=km\n"
        f"new load.s{i} bus1=s{i} kv=12.47 kw=10\n"
        for i in range(12)
    )
    # About 0.07 pu below the street, so that both fit in the range.
    spur = (
        "new line.spur bus1=end bus2=farm r1=22 x1=0 r0=22 x0=0 c1=0 c0=0\n"
        "new load.farm bus1=farm kv=12.47 kw=460 pf=1\n"
    )
    steady = {"profiles": {"load": 1, "solar": 0}, "time": {"duration": "20min", "step": "10s"}}
    run = run_locally(regulated_study(tmp_path, street + spur, **steady))
    summary = run.summary
    assert summary["v_max_pu"] - summary["v_min_pu"] > 0.06
    low_pu = run.feeder["v_min_pu"].to_numpy()
    assert min(low_pu[59], low_pu[-1]) > 0.947  # each period's last step, when the taps are at rest
    assert summary["v_max_pu"] < 1.05


def test_settings_are_those_that_real_controls_take_and_upstream_acts_first(retuned):
    for push in retuned.rules:
        ltc, *line = (push.devices[name] for name in DEVICES[:4])
        bank = push.devices["capacitor.bank"]
        assert all(1 <= each["band"] <= 6 and 110 < each["vreg"] < 130 for each in (ltc, *line))
        assert all(bank["delay"] < ltc["delay"] < each["delay"] <= 180 for each in line)
        assert bank["offsetting"] > bank["onsetting"] + 1
        assert ("tapnum" in ltc) == (push.version == 1)


def test_the_record_of_positions_adds_up(retuned, own):
    for run in (retuned, own):
        rows = run.devices.to_pylist()
        assert [(r["time_s"], r["device"]) for r in rows[:5]] == [(1800, name) for name in DEVICES]
        moves = {
            name: np.diff([r["position"] for r in rows if r["device"] == name]) for name in DEVICES
        }
        assert all(each.all() for each in moves.values())
        assert abs(moves.pop("capacitor.bank")).sum() == run.summary["capacitor_operations"]
        assert sum(abs(each).sum() for each in moves.values()) == run.summary["tap_operations"] > 0
    assert retuned.summary["capacitor_operations"] > 0


def test_a_plain_model_set_from_the_record_has_its_voltages_and_loading(retuned):
    dss = plain_engine(retuned.path.parent / "master.dss", TIME_SERIES, "set controlmode=off")
    recorded_pu, loading_pu = by_der(retuned, "v_pu")[:, 0], retuned.feeder["max_loading_pu"]
    for step in range(0, len(TIMES_S), 7):
        *taps, closed = positions_at(retuned, TIMES_S[step]).values()
        for name, tap in zip(("sub", "ra", "rb", "rc"), taps, strict=True):
            dss.Text.Command(f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * tap}")
        dss.Text.Command(f"edit capacitor.bank states={[int(closed > 0), int(closed > 1)]}")
        solve_at(dss, TIMES_S[step])
        v_pu = np.mean([across_pu(dss, f"end.{phase}") for phase in (1, 2, 3)])
        assert v_pu == pytest.approx(recorded_pu[step], abs=2e-5)
        if retuned.feeder["most_loaded"][step].as_py() == "line.a":
            dss.Circuit.SetActiveElement("line.a")
            amps = max(dss.CktElement.CurrentsMagAng()[:6:2])
            assert loading_pu[step].as_py() == pytest.approx(amps / 200, rel=1e-3)
    assert retuned.summary["most_loaded"] == "line.a"
    assert retuned.summary["max_loading_pu"] == max(loading_pu.to_pylist())


def test_exported_settings_give_the_same_taps_in_plain_opendss(retuned, tmp_path):
    """Plain OpenDSS moves a tap once a step at most, so it takes each of ours in ten."""
    held = [
        f"edit loadshape.{name} npts=7200 sinterval=1 mult={np.roll(shape, 9).tolist()}"
        for name, shape in (("load", LOAD.repeat(10)), ("sun", SUN.repeat(10)))
    ]
    dss = plain_engine(retuned.path.parent / "master.dss", *held, TIME_SERIES, "set stepsize=1s")
    pushes = {push.from_s: push for push in retuned.rules}
    for time_s in TIMES_S:
        if push := pushes.get(time_s):
            done = export_rules(push, tmp_path, format="opendss", overwrite=True)
            dss.Text.Command(f'redirect "{done.files[-1]}"')
        for second in range(STEP_S):
            solve_at(dss, time_s + second, step_s=1)
        assert plain_positions(dss) == positions_at(retuned, time_s), time_s


def test_the_crews_table_has_each_devices_settings(retuned, tmp_path):
    push = retuned.rules[2]
    export_rules(push, tmp_path, format="csv")
    with (tmp_path / "devices.csv").open(encoding="utf-8") as file:
        rows = {row["device"]: row for row in csv.DictReader(file)}
    assert list(rows) == DEVICES
    assert float(rows["regcontrol.ra"]["set_point_v"]) == push.devices["regcontrol.ra"]["vreg"]
    bank = rows["capacitor.bank"]
    assert float(bank["close_below_v"]) == push.devices["capacitor.bank"]["onsetting"]
    assert (bank["from"], bank["set_point_v"]) == ("00:50", "")


@pytest.mark.parametrize(
    "devices",
    [
        {"regcontrol.a": {"enabled": "no"}},
        {"regcontrol.a": {"vreg": "120 band=9"}},
        {'regcontrol.a" x': {"vreg": 120}},
        {"capacitor.c": {"onsetting": 118}},
        {"line.a": {"r": 1}},
    ],
)
def test_settings_that_no_device_takes_are_not_exported(retuned, tmp_path, devices):
    with pytest.raises(InputError, match="device"):
        export_rules(replace(retuned.rules[0], devices=devices), tmp_path / "x", format="opendss")
    assert not (tmp_path / "x").exists()


def test_the_report_draws_each_device(retuned):
    page = (retuned.path / "report.html").read_text(encoding="utf-8")
    assert "Taps and capacitors" in page
    assert all(f'"name":"{name.split(".")[1]}"' in page for name in DEVICES)


def test_both_engines_agree(tmp_path):
    time = {"start": "00:45", "duration": "10min", "step": "10s"}
    study = regulated_study(tmp_path, rule="untrained", time=time)
    local, helics = run_locally(study), run_study(study, tmp_path / "helics")
    assert len(local.devices) > len(DEVICES)
    assert helics.devices.equals(local.devices)
    assert abs(by_der(helics, "q_kvar") - by_der(local, "q_kvar")).max() < 1e-6


def test_regulators_answer_a_sag_between_pushes(tmp_path):
    study = load_study("ieee13").model_dump(mode="json", by_alias=True, include={"ders"})
    file = write_study(
        tmp_path,
        **study,
        controls="designed",
        rule="none",
        design={"every": "1h"},
        time={"start": "12:15", "duration": "16min", "step": "10s"},
        events=[{"at": "12:20", "command": "edit vsource.source pu=0.93"}],
    )
    run = run_locally(file)
    low_pu = dict(zip(*(run.feeder[c].to_pylist() for c in ("time_s", "v_min_pu")), strict=True))
    assert run.summary["pushes"] == 1
    assert low_pu[12 * 3600 + 1210] < 0.93
    assert low_pu[12 * 3600 + 1800] > 0.95


def test_reverse_flow_does_not_turn_a_designed_regulator_round(tmp_path):
    """The model's own solve, at full sun, has already put its regulators into reverse."""
    content = {
        "commands": ["batchedit regcontrol.r.* reversible=yes revthreshold=10", "solve"],
        "profiles": {"load": 0.2, "solar": 1.0},
        "time": {"start": "00:30", "duration": "20min", "step": "10s"},
    }
    run = run_locally(regulated_study(tmp_path, "set maxcontroliter=200", **content))
    assert run.feeder["head_kw"][0].as_py() < 0
    assert run.rules[0].devices["regcontrol.ra"]["reversible"] == "no"
    assert run.summary["tap_operations"] <= 4
    assert run.summary["minutes_out_of_range"] == 0


def test_a_device_can_be_left_alone(tmp_path):
    design = {"every": "10min", "leave_alone": ["LTC", "capcontrol.*"]}
    time = {"start": "00:30", "duration": "15min", "step": "10s"}
    run = run_locally(regulated_study(tmp_path, design=design, time=time))
    assert all(list(push.devices) == DEVICES[1:4] for push in run.rules)
    start = positions_at(run, 1800)
    assert start["regcontrol.ltc"] > 3  # for its own 124 V, which those behind it take off again
    assert start["regcontrol.rb"] < 0
    with pytest.raises(InputError, match=r"(?s)leave_alone.*'regcontrol\.ltd'.*regcontrol\.ltc"):
        run_locally(regulated_study(tmp_path, design={"leave_alone": ["regcontrol.ltd"]}), "bad")


def test_devices_that_are_cut_off_keep_their_settings(tmp_path):
    content = {
        "time": {"start": "00:35", "duration": "10min", "step": "10s"},
        "events": [{"at": "00:36", "command": "open line.a 1"}],
        "ders": [{"name": "a", "bus": "bar", "kw": 100}],
    }
    run = run_locally(regulated_study(tmp_path, **content))
    before, after = (push.devices for push in run.rules)
    assert after["regcontrol.ra"].items() < before["regcontrol.ra"].items()
    assert after["capacitor.bank"].items() < before["capacitor.bank"].items()
    assert list(run.rules[1].details["device_positions"]) == ["regcontrol.ltc"]
    assert any("regcontrol.ra, regcontrol.rb" in text for text in run.summary["warnings"])


def test_with_the_models_own_settings_designed_rules_do_no_harm(own, tmp_path):
    run = run_locally(regulated_study(tmp_path, controls="active", rule="accelerated"))
    for key in ("cost", "minutes_out_of_range", "tap_operations"):
        assert run.summary[key] <= own.summary[key], key
    assert run.summary["loss_kwh"] <= 1.05 * own.summary["loss_kwh"]


BANK = """
new capacitor.c bus1=end kv=12.47 kvar=600
new capcontrol.cc capacitor=c element=line.b type=kvar on=150 off={off} delay=10 delayoff=10
~ deadtime=10
"""


@pytest.mark.parametrize(("off_kvar", "hunts"), [(-225, True), (-600, False)])
def test_a_bank_whose_band_is_too_narrow_is_counted_and_named(tmp_path, off_kvar, hunts):
    content = {"controls": "active", "rule": "none", "ders": [{"name": "a", "bus": "end", "kw": 9}]}
    run = run_locally(small_study(tmp_path, BANK.format(off=off_kvar), **content))
    # In ten minutes: it stays closed for its 10 s delay, and open for that and the dead time.
    assert run.summary["capacitor_operations"] == pytest.approx(40 * hunts, abs=1)
    assert any("capacitor.c hunts" in text for text in run.summary["warnings"]) == hunts


def test_taps_that_follow_the_weather_are_not_said_to_hunt(own):
    assert not any("hunt" in text for text in own.summary["warnings"])


def test_the_range_is_the_studys(tmp_path):
    content = {"range_pu": [0.998, 1.02], "time": {"start": "00:10", "duration": "5min"}}
    run = run_locally(regulated_study(tmp_path, **content))
    low_pu = run.feeder["v_min_pu"].to_numpy()
    assert low_pu.min() > 0.95
    assert run.summary["minutes_out_of_range"] == pytest.approx((low_pu < 0.998).sum() / 12)
    assert run.summary["minutes_out_of_range"] > 0
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "outside 0.998 to 1.02 pu" in page
    assert "limit 0.95" not in page
    limits = {"objective": {"limits": {"v_max_pu": 1.01}}}
    limits = load_study(regulated_study(tmp_path, design=limits, **content)).design.objective.limits
    assert (limits.v_min_pu, limits.v_max_pu) == (0.998, 1.01)


@pytest.mark.parametrize("range_pu", [[1.05, 0.95], [114, 126], [0.95], 0.95])
def test_a_range_that_is_none_is_refused(tmp_path, range_pu):
    with pytest.raises(InputError, match="range_pu"):
        load_study(write_study(tmp_path, range_pu=range_pu))


def test_compare_has_the_rows_with_no_vars(tmp_path, own, retuned):
    study = regulated_study(tmp_path)
    found = compare_rules(study, tmp_path / "c", rules=["own_controls", "controls_only"], jobs=1)
    assert found.rows["own_controls"]["cost"] == pytest.approx(own.summary["cost"])
    assert found.rows["controls_only"]["cost"] == pytest.approx(retuned.summary["cost"])
    with pytest.raises(InputError, match="own_controls"):
        compare_rules(write_study(tmp_path), tmp_path / "d", rules=["own_controls"])
    assert json.loads((found.path / "comparison.json").read_bytes())["range_pu"] == [0.95, 1.05]


def test_init_designs_the_controls_of_a_model_that_has_some(tmp_path):
    study = init_study("ieee13", tmp_path / "with.yaml")
    assert (study.controls, study.design.objective.loss_weight) == ("designed", 1)
    small_study(tmp_path)
    init_study(tmp_path / "master.dss", tmp_path / "without.yaml")
    written = yaml.safe_load((tmp_path / "without.yaml").read_bytes())
    assert (written["controls"], "objective" in written["design"]) == ("active", False)
