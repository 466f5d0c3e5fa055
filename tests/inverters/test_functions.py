"""Volt/Watt, var capability and ride-through in whole runs, and how a study asks for them."""

import subprocess

import numpy as np
import pytest
from records import assert_same_record, cut_short

from models import plain_engine, small_study, solved
from support import by_der, command, wait_for
from voltvar import (
    InputError,
    design_rules,
    load_rules,
    load_study,
    open_run,
    run_study,
    swap_rule,
)
from voltvar.rules import VoltWatt
from voltvar.study.loader import save_study
from voltvar.workflows.compare.row import Row, run_row

#: A resistive low-voltage cable, on which 40 kW lift the house to 1.10 pu.
CABLE = """
new circuit.lane bus1=source basekv=0.48 pu=1.01 r1=0.005 x1=0.01 r0=0.005 x0=0.01
new line.cable bus1=source bus2=house r1=0.6 x1=0.15 r0=0.6 x0=0.15 c1=0 c0=0
new load.house bus1=house kv=0.48 kw=2 kvar=0.5
"""
MINUTES = {"start": "12:00", "duration": "3min", "step": "5s"}


def roof(**more):
    return [{"name": "roof", "bus": "house", "kw": 45, **more}]


def run_on_cable(folder, extra="", **content):
    study = small_study(folder, extra, circuit=CABLE, **{"time": MINUTES, **content})
    return run_study(study, folder / "out", engine="local")


@pytest.mark.parametrize(
    "control",
    [
        "mode=voltwatt",
        "mode=voltwatt voltwattyaxis=kvaratingpu",
        "combimode=vv_vw vvc_curve1=flat voltwattyaxis=pavailablepu",
    ],
)
def test_a_models_own_curve_rests_where_invcontrol_does(tmp_path, control):
    extra = f"""
new pvsystem.roof bus1=house kv=0.49 pmpp=45 kva=50 irradiance=0.9 vmaxpu=1.3
new xycurve.flat npts=2 xarray=[0.5 1.5] yarray=[0 0]
new xycurve.watts npts=4 xarray=[1 1.02 1.04 1.07] yarray=[1 1 0.8 0.3]
new invcontrol.own {control} voltwatt_curve=watts deltap_factor=0.1
~ activepchangetolerance=1e-5 voltagechangetolerance=1e-6
set maxcontroliter=2000
"""
    run = run_on_cable(tmp_path, extra, rule="none")
    dss = plain_engine(tmp_path / "master.dss", "solve")
    dss.Circuit.SetActiveElement("pvsystem.roof")
    their_kw = -dss.CktElement.TotalPowers()[0]
    assert their_kw < 35
    assert by_der(run, "p_kw")[-1, 0] == pytest.approx(their_kw, rel=1e-3)
    assert any("Volt/Watt curve is kept for roof" in note for note in run.summary["notes"])
    assert run.rules[0].cost == pytest.approx(run.feeder["cost"][-1].as_py(), rel=0.1)
    off = load_study(tmp_path / "study.yaml", ["der_defaults.volt_watt=false"])
    save_study(off, tmp_path / "off.yaml")
    assert solved(tmp_path / "off.yaml").feeder.nameplates[0].volt_watt is None


def test_curtailment_adds_up_by_der_and_cause_and_is_drawn(tmp_path):
    ders = [
        {"name": "limited", "bus": "house", "kw": 30, "volt_watt": True, "rule": "none"},
        {"name": "tight", "bus": "house", "kw": 10, "kva": 10, "settings": {"kvar": -4}},
        {"name": "free", "bus": "house", "kw": 5, "rule": "none"},
    ]
    (tmp_path / "xy.csv").write_text("source,0,0\nhouse,1,1\n")
    run = run_on_cable(tmp_path, "makebuslist\nbuscoords xy.csv", ders=ders, rule="constant_q")
    lost_kwh = ([30, 10, 5] - by_der(run, "p_kw")).sum(axis=0) * 5 / 3600
    table = run.curtailment.to_pydict()
    assert table["volt_watt_kwh"] == pytest.approx([lost_kwh[0], 0, 0])
    assert table["vars_kwh"] == pytest.approx([0, lost_kwh[1], 0])
    assert table["share"] == pytest.approx(lost_kwh / np.array([30, 10, 5]) / (3 / 60))
    assert by_der(run, "p_kw")[-1, 1] == pytest.approx((10**2 - 4**2) ** 0.5)
    assert run.summary["curtailed_kwh"] == pytest.approx(lost_kwh.sum())
    assert run.summary["worst_curtailed_der"] == "limited"
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "2 of 3 DERs held back power" in page and "Energy lost (%)" in page


def test_a_tripped_rule_does_not_wind_up_and_the_output_ramps_back(tmp_path):
    ders = roof(kw=55, kva=70, ride_through="category_i")
    time = {**MINUTES, "duration": "8min"}
    run = run_on_cable(tmp_path, ders=ders, rule="untrained", time=time)
    p_kw, q_set_kvar = by_der(run, "p_kw")[:, 0], by_der(run, "q_set_kvar")[:, 0]
    (trip,) = (entry for entry in run.journal if entry["kind"] == "trip")
    assert (trip["cause"], trip["time_s"], run.summary["trips"]) == ("OV1", 43205, 1)
    # Off for the 300 s of the delay, at a voltage to which a running integrator would respond.
    assert not p_kw[1:61].any() and not q_set_kvar[2:62].any()
    assert p_kw[61:] == pytest.approx(55 * 5 / 300 * np.arange(1, 36))
    assert run.summary["curtailed_kwh_by_cause"]["ride_through"] == pytest.approx(
        (55 - p_kw).sum() * 5 / 3600
    )
    assert "tripped on OV1" in (run.path / "report.html").read_text(encoding="utf-8")


def test_one_high_phase_trips_a_three_phase_der(tmp_path):
    ders = roof(kw=20, ride_through="category_ii")
    ders.append({"name": "next door", "bus": "house.1", "kw": 12})
    run = run_on_cable(tmp_path, ders=ders, rule="none")
    assert by_der(run, "v_pu")[0, 0] < 1.1 < by_der(run, "v_pu")[0, 1]
    assert run.curtailment["trips"].to_pylist() == [1, 0]


def test_a_der_that_ceased_comes_back_with_its_vars(tmp_path):
    events = [
        {"at": "12:01:00", "command": "edit vsource.source pu=1.12"},
        {"at": "12:01:05", "command": "edit vsource.source pu=1.01"},
    ]
    ders = roof(kw=10, ride_through="category_iii")
    run = run_on_cable(tmp_path, ders=ders, rule="untrained", events=events)
    p_kw, q_kvar = by_der(run, "p_kw")[:, 0], by_der(run, "q_kvar")[:, 0]
    assert np.flatnonzero(p_kw == 0).tolist() == [13] and q_kvar[13] == 0
    assert q_kvar[14] == q_kvar[12] < -4
    assert any("ceased to give power" in text for text in run.summary["warnings"])


def run_centrally(folder):
    """Return the run of the row `central`, with its answer to a cloud."""
    study, row = load_study(folder / "study.yaml"), Row("central", "central")
    figures = run_row(study, row, folder / "central")["figures"]
    assert figures["settles"], figures
    return open_run(folder / "central")


def test_with_unequal_limits_no_rule_beats_central_or_the_floor(tmp_path):
    ders = [{"name": "pv", "bus": "end", "kw": 3000, "kvar_max": 100, "kvar_absorb_max": 1400}]
    study = small_study(tmp_path, ders=ders, time=MINUTES, rule="accelerated")
    run = run_study(study, tmp_path / "out", engine="local")
    assert -1400 < by_der(run, "q_kvar")[-1, 0] < -500
    assert run.rules[0].floor <= run.rules[0].cost < 1e-8
    assert run_centrally(tmp_path).summary["cost"] < run.summary["cost"]


@pytest.mark.parametrize("rule", ["accelerated", "curve"])
def test_vars_that_displace_watts_come_to_rest(tmp_path, rule):
    run = run_on_cable(tmp_path, ders=roof(kw=20, kva=20), rule=rule, design={"target_pu": 1.045})
    q_kvar = by_der(run, "q_kvar")[:, 0]
    assert -8.7 < q_kvar[-1] < -4 and np.ptp(q_kvar[-6:]) < 1e-3
    assert by_der(run, "v_pu")[-1, 0] == pytest.approx(1.045, abs=5e-4)
    assert run.rules[0].verdict == "simulated"


def test_central_dispatch_allows_for_the_watts_that_it_displaces(tmp_path):
    design = {"target_pu": 1.045}
    small_study(tmp_path, circuit=CABLE, ders=roof(kw=20, kva=20), time=MINUTES, design=design)
    assert by_der(run_centrally(tmp_path), "v_pu")[-6:, 0] == pytest.approx(1.045, abs=1e-6)


def test_and_its_inverters_run_volt_watt_too(tmp_path):
    small_study(tmp_path, circuit=CABLE, ders=roof(kw=60, volt_watt=True), time=MINUTES)
    run = run_centrally(tmp_path)
    v_pu, p_kw = by_der(run, "v_pu")[-6:, 0], by_der(run, "p_kw")[-6:, 0]
    assert p_kw == pytest.approx(60 * (1.10 - v_pu) / 0.04, rel=1e-4)


def test_volt_watt_is_at_rest_in_a_long_step_under_a_cloud(tmp_path):
    """The limit starts above what the sun offers, and has to come down through it."""
    time = {"start": "12:00", "duration": "30min", "step": "15min", "settle": True}
    profiles = {"load": 1.0, "solar": 0.4}
    run = run_on_cable(
        tmp_path, ders=roof(kw=100, volt_watt=True), rule="none", time=time, profiles=profiles
    )
    v_pu, p_kw = by_der(run, "v_pu")[:, 0], by_der(run, "p_kw")[:, 0]
    assert p_kw == pytest.approx(100 * (1.10 - v_pu) / 0.04, rel=1e-3)


def test_both_engines_and_a_resume_agree_with_everything_on(tmp_path):
    ders = [
        {"name": "a", "bus": "house", "kw": 25, "kva": 25, "kvar_absorb_max": 8, "volt_watt": True},
        {
            "name": "b",
            "bus": "house.1",
            "kw": 6,
            "ride_through": "category_i",
            "rule": "constant_pf",
        },
        {
            "name": "c",
            "bus": "house.2",
            "kw": 5,
            "kva": 5.1,
            "priority": "watt",
            "rule": "category_b",
        },
        {
            "name": "d",
            "bus": "house.3",
            "kw": 8,
            "ride_through": "category_iii",
            "rule": "watt_var",
        },
    ]
    events = [
        {"at": "12:00:40", "der": "c", "rule": "constant_q"},
        {"at": "12:01:20", "der": "a", "rule": "watt_var"},
    ]
    study = small_study(
        tmp_path, circuit=CABLE, ders=ders, events=events, time=MINUTES,
        der_defaults={"night_vars": False, "settings": {"kvar": -1}},
        profiles={"load": 1.0, "solar": "synthetic"},
    )  # fmt: skip
    local, helics = (run_study(study, tmp_path / e, engine=e) for e in ("local", "helics"))
    for column in ("q_kvar", "p_kw"):
        assert by_der(helics, column) == pytest.approx(by_der(local, column), abs=1e-6)
    folder = cut_short(local, tmp_path / "resumed", 20)
    resumed = run_study(folder / "study.yaml", folder, engine="local", resume=True)
    assert_same_record(resumed, local)
    # The sums run over the record's parts, which begin at other steps.
    assert resumed.curtailment.to_pylist() == list(
        map(pytest.approx, local.curtailment.to_pylist())
    )
    assert local.summary["trips"] == helics.summary["trips"] > 0
    assert local.summary["curtailed_kwh_by_cause"]["volt_watt"] > 0
    assert by_der(local, "rule")[-1].tolist() == [
        "watt_var",
        "constant_pf",
        "constant_q",
        "watt_var",
    ]


@pytest.mark.parametrize(
    ("written", "curve"),
    [
        (True, VoltWatt((1.06, 1.10), (1, 0), 10)),
        ("off", None),
        ({"v1_pu": 1.05, "P2": 0.2, "response_s": "5s"}, VoltWatt((1.05, 1.10), (1, 0.2), 5)),
        ({1.09: 0.3, 1.07: 1}, VoltWatt((1.07, 1.09), (1, 0.3), 10)),
    ],
)
def test_a_curve_survives_the_study_and_the_rules_file(tmp_path, written, curve):
    file = small_study(tmp_path, circuit=CABLE, ders=roof(), der_defaults={"volt_watt": written})
    save_study(load_study(file), tmp_path / "saved.yaml")
    assert load_study(tmp_path / "saved.yaml") == load_study(file)
    design_rules(tmp_path / "saved.yaml").save(tmp_path / "rules.json")
    assert load_rules(tmp_path / "rules.json").ders[0].nameplate.volt_watt == curve


def test_a_der_table_takes_the_functions(tmp_path):
    (tmp_path / "ders.csv").write_text(
        "name,bus,kw,kvar_max,kvar_absorb_max,volt_watt,night_vars,ride_through\n"
        "a,house,50,10,20 kvar,yes,no,Category_II\nb,house,50,,,,,none\n"
    )
    a, b = solved(small_study(tmp_path, circuit=CABLE, ders="ders.csv")).feeder.nameplates
    assert (a.kvar_max, a.absorb_kvar, a.volt_watt) == (10, 20, VoltWatt())
    assert (a.no_vars_below_kw, a.full_vars_from_kw, a.ride_through) == (2.5, 10, "category_ii")
    assert (b.kvar_absorb_max, b.volt_watt, b.full_vars_from_kw, b.ride_through) == (None,) * 4


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"volt_watt": "often"}, "Give true, false or points"),
        ({"volt_watt": {"v1_pu": 253}}, "at most 1.5"),
        ({"volt_watt": {"v1_pu": 1.11}}, "higher voltage"),
        ({"volt_watt": {"v3_pu": 1.11}}, "unknown key 'v3_pu'"),
        ({"volt_watt": {1.06: 1}}, "two points, not 1"),
        ({"ride_through": "III"}, "category_iii"),
        ({"kva": 50, "kvar_absorb_max": 60}, "`kvar_absorb_max` 60 above"),
        ({"settings": {"power_factor": -0.9}}, "above 0"),
        ({"rule": "watt_var", "settings": {"p1_pu": 0.6}}, "greater than the one before"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, keys, words):
    with pytest.raises(InputError, match=r"study\.yaml") as caught:
        solved(small_study(tmp_path, circuit=CABLE, ders=roof(**keys))).der_config()
    assert words in str(caught.value)


def test_a_mode_that_is_swapped_in_live_is_told_its_power(tmp_path):
    """Over HELICS, the available kW is not sent until something reads it."""
    time, out = {**MINUTES, "duration": "24h"}, tmp_path / "out"
    study = small_study(tmp_path, circuit=CABLE, ders=roof(kw=20), rule="none", time=time)
    process = subprocess.Popen(command("run", study, "--out", out, "--speed", 100))
    try:
        wait_for(lambda: (out / "rules" / "0001.json").exists())
        swap_rule(out, "roof", "constant_pf")
        wanted_kvar = pytest.approx(-20 * np.tan(np.arccos(0.95)), abs=1e-3)
        wait_for(lambda: open_run(out).ders["q_kvar"][-1:].to_pylist() == [wanted_kvar], 60)
    finally:
        process.terminate()
        process.wait()
