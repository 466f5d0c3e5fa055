"""A feeder with mixed ratings, priorities and modes, exported and run in OpenDSS and OpenDER."""

import csv
import json

import numpy as np
import opender
import pytest
from traces import step_opender

from models import BASES, plain_engine, small_study
from support import by_der
from voltvar import export_rules, run_study
from voltvar.rules import DerRule, Nameplate, RuleSet, VoltWatt

CIRCUIT = """
new circuit.mixed bus1=source basekv=12.47 pu=1.03 r1=0.1 x1=0.5 r0=0.1 x0=0.5
new line.a bus1=source bus2=mid r1=1.2 x1=0.8 r0=2 x0=2 c1=0 c0=0
new line.b bus1=mid bus2=end r1=1.2 x1=0.8 r0=2 x0=2 c1=0 c0=0
new load.town bus1=end kv=12.47 kw=300 kvar=50
new pvsystem.uneven bus1=mid kv=12.47 pmpp=900 kva=1000 kvarmax=440 kvarmaxabs=250 vmaxpu=1.3
new pvsystem.dim bus1=end kv=12.47 pmpp=900 kva=1000 irradiance=0.12 %cutin=0 %cutout=0 vmaxpu=1.3
new storage.battery bus1=mid kv=12.47 kwrated=500 kva=550 kwhrated=2000 kw=200 vmaxpu=1.3
"""
DERS = [
    {"name": "uneven"},
    {"name": "dim", "night_vars": False},
    {"name": "battery"},
    {"name": "one", "bus": "end.1", "kw": 100, "volt_watt": True, "ride_through": "category_ii"},
    {"name": "watts", "bus": "mid", "kw": 970, "kva": 1000, "priority": "watt"},
    {"name": "vars", "bus": "mid", "kw": 800, "kva": 800},
    {"name": "far", "bus": "end", "kw": 1500, "volt_watt": {"v1_pu": 1.05, "p2_pu": 0.2}},
    {"name": "idle", "bus": "end.2", "kw": 80, "rule": "none", "volt_watt": True},
    {"name": "pf", "bus": "mid", "kw": 300, "kva": 300, "rule": "constant_pf"},
    {"name": "pf_vw", "bus": "end", "kw": 200, "rule": "constant_pf", "volt_watt": True},
    {
        "name": "fixed",
        "bus": "end.3",
        "kw": 60,
        "kva": 60,
        "rule": "constant_q",
        "settings": {"kvar": 20},
    },
    {"name": "wv", "bus": "mid", "kw": 200, "kva": 240, "rule": "watt_var"},
]
NAMES = [der["name"] for der in DERS]


@pytest.fixture(scope="module", params=["category_b", "curve"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    time = {"start": "12:00", "duration": "3min", "step": "1min"}
    study = small_study(folder, circuit=CIRCUIT, ders=DERS, rule=request.param, time=time)
    run = run_study(study, folder / "run", engine="local")
    lost_kwh = run.summary["curtailed_kwh_by_cause"]
    assert lost_kwh["volt_watt"] > 0 and lost_kwh["vars"] > 0
    return run


def ours(run):
    """Return the last kW and kvar, and each DER's kVA."""
    kva = np.array([der["kva"] for der in run.setup["ders"]])
    return np.array([by_der(run, "p_kw")[-1], by_der(run, "q_kvar")[-1]]), kva


def test_invcontrol_gives_our_kw_and_kvar(run, tmp_path):
    export = export_rules(run.rules[-1], tmp_path, format="opendss")
    assert any("no ride-through" in text and "one" in text for text in export.warnings)
    (tmp_path / "master.dss").write_text(CIRCUIT + BASES)
    dss = plain_engine(tmp_path / "master.dss", *(f'redirect "{f}"' for f in export.files), "solve")
    theirs = []
    for name in NAMES:
        dss.Circuit.SetActiveElement(f"{'storage' if name == 'battery' else 'pvsystem'}.{name}")
        theirs.append([-value for value in dss.CktElement.TotalPowers()[:2]])
    powers, kva = ours(run)
    assert (abs(np.transpose(theirs) - powers) / kva).max() < 2e-3


def test_so_does_opender(run, tmp_path, monkeypatch, caplog):
    export = export_rules(run.rules[-1], tmp_path, format="epri")
    assert any("watt priority of watts" in text for text in export.warnings)
    monkeypatch.setattr(opender.DER, "t_s", 1e5)
    powers, kva = ours(run)
    sun_kw = {"uneven": 900, "dim": 108, "battery": 200}
    for i, (der, *files) in enumerate(zip(DERS, export.files, export.model_files, strict=True)):
        unit = opender.DER_PV(opender.DERCommonFileFormat(*files))
        assert (unit.der_file.NP_PHASE == "SINGLE") == ("." in der.get("bus", ""))
        v_pu, kw = by_der(run, "v_pu")[-1, i], der.get("kw") or sun_kw[der["name"]]
        theirs = step_opender(unit, [v_pu], [kw])[:2]
        assert np.ravel(theirs) == pytest.approx(powers[:, i], abs=2e-3 * kva[i]), der["name"]
        # It faults its own default curves on a small rating, and watt priority as non-standard.
        assert not caplog.messages or der["name"] in ("uneven", "watts", "battery")
        caplog.clear()


def test_sunspec_and_csv_keep_the_ratings(run, tmp_path):
    export_rules(run.rules[-1], tmp_path, format="sunspec")
    models = {
        name: {m["ID"]: m for m in json.loads((tmp_path / f"{name}.json").read_text())["models"]}
        for name in NAMES
    }

    def rating(name, point, scale):
        return models[name][702][point] * 10.0 ** models[name][702][scale] / 1000

    assert [rating("uneven", f"VarMax{side}Rtg", "Var_SF") for side in ("Inj", "Abs")] == [440, 250]
    assert [rating(name, "WMaxRtg", "W_SF") for name in ("dim", "battery")] == [900, 500]
    assert [models[name][701]["ACType"] for name in ("one", "far")] == [0, 2]
    assert [models[name][705]["Crv"][1]["Pri"] for name in ("watts", "vars")] == [0, 1]
    assert models["far"][706]["Crv"][1]["Pt"] == [{"V": 10500, "W": 10000}, {"V": 11000, "W": 2000}]
    assert models["pf"][704]["PFWInj"] == {"PF": 9500, "Ext": 1}
    assert (models["fixed"][704]["VarSetPct"], models["wv"][712]["Ena"]) == (3333, 1)
    for each in models.values():
        v1, v2, v3, v4 = (point["V"] for point in each[705]["Crv"][1]["Pt"])
        assert 8200 <= v1 <= v2 - 200 and 9700 <= v2 <= 10000 <= v3 <= 10300
        assert v3 + 200 <= v4 <= 11800

    (file,) = export_rules(run.rules[-1], tmp_path, format="csv").files
    rows = {row["name"]: row for row in csv.DictReader(file.read_text("utf-8-sig").splitlines())}
    assert (rows["uneven"]["kvar_max"], rows["uneven"]["kvar_absorb_max"]) == ("440.0", "250.0")
    assert (rows["dim"]["kw"], rows["battery"]["kw"], rows["one"]["phases"]) == (
        "900.0",
        "500.0",
        "1",
    )
    assert (rows["watts"]["priority"], rows["far"]["volt_watt_v_pu"]) == ("watt", "1.05 1.1")
    assert rows["pf"]["settings.power_factor"] == "0.95"


def test_a_reference_that_would_take_the_points_out_of_range_goes_into_vref(tmp_path):
    rule = DerRule(
        "pv", "curve", 1.04, 0.01, 0.001, 40.0, response_s=5, nameplate=Nameplate(44, 100)
    )
    export_rules(RuleSet((rule,)), tmp_path, format="sunspec")
    curve = json.loads((tmp_path / "pv.json").read_text())["models"][0]["Crv"][1]
    assert (curve["VRef"], [p["V"] for p in curve["Pt"]]) == (10400, [9500, 9900, 10100, 10500])


def test_what_the_standard_does_not_allow_is_named(tmp_path):
    bent = VoltWatt((1.03, 1.05, 1.08), (1.0, 0.9, 0.2))
    plate = Nameplate(5, 100, 90, kvar_absorb_max=44, priority="var", volt_watt=bent)
    rule = DerRule("pv", "curve", 1.0, 0.01, 0.001, 40.0, response_s=5, nameplate=plate)
    export = export_rules(RuleSet((rule,)), tmp_path, format="epri")
    for words in ("widened to 0.02 pu", "Volt/Watt curve of pv is outside", "its two ends"):
        assert words in " ".join(export.warnings)
    read = opender.DERCommonFileFormat(export.files[0])
    assert pytest.approx((0.97, 1.05), abs=1e-5) == (read.QV_CURVE_V1, read.QV_CURVE_V4)
    assert pytest.approx((0.05, -0.4), abs=1e-5) == (read.QV_CURVE_Q1, read.QV_CURVE_Q4)
    assert export_rules(RuleSet((rule,)), tmp_path, format="epri", overwrite=True).model_files
