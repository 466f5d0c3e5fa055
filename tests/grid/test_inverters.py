"""What DERs deliver, held against OpenDSS's own PVSystem."""

import numpy as np
import pytest

from models import plain_engine, small_study, solved
from support import by_der
from voltvar import run_study

PV = """
new xycurve.eff npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
new xycurve.hot npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
new pvsystem.pv bus1=end kv=12.47 pmpp=500 kva=500 vminpu=0.5 vmaxpu=2 %cutin=10 %cutout=10
"""


def delivered(dss, element):
    dss.Circuit.SetActiveElement(element)
    return [-value for value in dss.CktElement.TotalPowers()[:2]]


@pytest.mark.parametrize("asked_kvar", [-200, 150])
@pytest.mark.parametrize("sun", [0.05, 0.3, 0.98])
@pytest.mark.parametrize(
    "settings",
    [
        "",
        "wattpriority=yes",
        "varfollowinverter=yes",
        "kvarmax=100 kvarmaxabs=60",
        "%pmpp=80",
        "effcurve=eff p-tcurve=hot temperature=50",
        "%pminnovars=20 %pminkvarmax=25",
    ],
)
def test_the_stand_in_delivers_what_the_pvsystem_would(tmp_path, settings, sun, asked_kvar):
    study = small_study(tmp_path, f"{PV}~ {settings}", profiles={"load": 1.0, "solar": sun})
    site = solved(study)
    block, feeder = site.conditions.at(np.zeros(1)), site.feeder
    feeder.p_kw[:], feeder.q_kvar[:] = feeder.capability.deliver(
        block.powers.p_kw[0], block.least_kvar[0], block.most_kvar[0], np.array([asked_kvar])
    )
    assert feeder.solve(0)
    edit = f"edit pvsystem.pv irradiance={sun} kvar={asked_kvar}"
    expected = delivered(plain_engine(tmp_path / "master.dss", edit, "solve"), "pvsystem.pv")
    assert [*feeder.p_kw, *feeder.q_kvar] == pytest.approx(expected, abs=0.05)
    read_back = sum(
        np.array(delivered(feeder.engine.dss, f"load.voltvar_der0_{i}")) for i in range(3)
    )
    assert read_back == pytest.approx(expected, abs=0.05)


def test_a_wrong_kv_and_narrow_limits_do_not_change_the_power(tmp_path):
    feeder = solved(small_study(tmp_path, f"{PV}~ kv=4.16 vminpu=0.95 vmaxpu=1.05")).feeder
    head_kw, _, loss_kw = feeder.flows()
    assert head_kw - loss_kw == pytest.approx(600 - 500, abs=0.01)


def test_a_rule_that_cannot_be_followed_does_not_wind_up(tmp_path):
    (tmp_path / "sun.csv").write_text(
        "time,pu\n11:00,0.995\n12:00:00,0.995\n12:00:05,0.5\n13:00,0.5"
    )
    profiles = {"load": 3.0, "solar": {"file": "sun.csv", "unit": "pu", "max_gap": "2h"}}
    study = small_study(tmp_path, f"{PV}~ wattpriority=yes", profiles=profiles)
    run = run_study(study, tmp_path / "out", engine="local")
    q_set, q, v = (by_der(run, column)[:, 0] for column in ("q_set_kvar", "q_kvar", "v_pu"))
    step = run.rules[0].ders[0].step_kvar_per_pu
    assert q[30] == pytest.approx(500 * (1 - 0.995**2) ** 0.5)
    assert q_set[31] == pytest.approx(min(q[30] + step * (1 - v[30]), 220))
    assert q[-1] == pytest.approx(220)


def test_generators_and_storage_keep_their_kw_and_take_vars(tmp_path):
    extra = """
    new generator.diesel bus1=end kv=12.47 kw=100 kva=200 pf=0.9
    new storage.bank bus1=mid kv=12.47 kwrated=80 kva=100 kwhrated=500 kw=80
    new storagecontroller.shave element=line.a %ratekw=100
    """
    ders = [{"name": "diesel"}, {"name": "battery", "element": "Storage.bank"}]
    study = small_study(tmp_path, extra, ders=ders, profiles={"load": 2.0, "solar": 0.1})
    run = run_study(study, tmp_path / "out", engine="local")
    assert by_der(run, "p_kw")[-1] == pytest.approx([100, 80])
    assert by_der(run, "q_kvar")[-1] == pytest.approx([88, 44])
    last = run.feeder.to_pylist()[-1]
    assert last["head_kw"] - last["loss_kw"] == pytest.approx(1200 - 180, abs=0.01)


@pytest.mark.parametrize(
    "control", ["invcontrol.own mode=voltvar vvc_curve1=vv deltaq_factor=0.3", "expcontrol.own"]
)
def test_the_models_own_control_lets_go_of_the_ders_only(tmp_path, control):
    extra = f"""{PV}
    new pvsystem.other bus1=mid kv=12.47 pmpp=100 kva=150
    new xycurve.vv npts=3 xarray=[0.9 1 1.1] yarray=[1 0 -1]
    new {control}
    """
    profiles = {"load": 3.0, "solar": 0.5}
    site = solved(
        small_study(tmp_path, extra, ders=[{"name": "pv"}], controls="active", profiles=profiles)
    )
    assert "own: switched off" in " ".join(site.notes)
    kw, kvar = delivered(site.feeder.engine.dss, "pvsystem.other")
    assert kw == pytest.approx(50, abs=0.1)
    assert abs(kvar) > 1
    head_kw, _, loss_kw = site.feeder.flows()
    assert head_kw - loss_kw == pytest.approx(1800 - 250 - 50, abs=0.1)


def test_cut_in_and_cut_out_differ(tmp_path):
    feeder = solved(small_study(tmp_path, f"{PV}~ %cutin=20 %cutout=10")).feeder
    kw = feeder.capability.envelope(np.array([[0, 75, 110, 75, 40, 75.0]]).T)[0]
    assert kw.ravel().tolist() == [0, 0, 110, 75, 0, 0]
