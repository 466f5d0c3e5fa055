import numpy as np
import pytest

from models import ONE_DER, plain_engine, small_study, solved
from voltvar import InputError, run_study

FARM = "new load.farm bus1=mid kv=12.47 kw=100 kvar=50\n"


def load_kw_kvar(site):
    found = {}
    for load in site.feeder.loads:
        found[load.name] = tuple(site.feeder.engine.select(load.element).TotalPowers()[:2])
    return found


def test_columns_in_kw_go_to_the_loads_that_they_name_at_their_power_factor(tmp_path):
    (tmp_path / "kw.csv").write_text("time,FARM,town\n11:00,20,300\n12:00,80,300\n13:00,80,300")
    profiles = {"load": {"file": "kw.csv", "unit": "kw"}, "solar": 1.0}
    found = load_kw_kvar(solved(small_study(tmp_path, FARM, ders=ONE_DER, profiles=profiles)))
    assert found["farm"] == pytest.approx((75, 37.5), abs=0.01)  # at 11:55
    assert found["town"] == pytest.approx((300, 100), abs=0.01)


@pytest.mark.parametrize(
    "shape",
    ["mult=[0.2 0.9 0.4]", "mult=[0.2 0.9 0.4] qmult=[1 0.1 1]", "mult=[5 70 9] useactual=yes"],
)
def test_the_models_own_shapes_give_what_opendss_gives(tmp_path, shape):
    extra = f"{FARM}new loadshape.s npts=3 interval=6 {shape}\nedit load.farm daily=s pf=0.9\n"
    extra += "set loadmult=0.8\n"
    time = {"start": "12:00", "duration": "1min"}
    site = solved(small_study(tmp_path, extra, ders=ONE_DER, profiles={"solar": 0.0}, time=time))
    dss = plain_engine(tmp_path / "master.dss", "set mode=daily stepsize=1h number=12", "solve")
    for name, powers in load_kw_kvar(site).items():
        dss.Circuit.SetActiveElement(f"load.{name}")
        assert powers == pytest.approx(dss.CktElement.TotalPowers()[:2], abs=0.01)


def test_with_no_shapes_the_profiles_are_synthetic_and_say_so(tmp_path):
    site = solved(small_study(tmp_path, ders=ONE_DER, profiles={}))
    assert site.conditions.sources == {"load": "synthetic", "solar": "synthetic"}
    assert sum("synthetic" in note for note in site.notes) == 2
    assert np.ptp(site.conditions.at(np.arange(40000.0, 50000, 60)).powers.p_kw) > 30


def test_a_profile_that_ends_early_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "short.csv").write_text("time,pu\n11:50,1\n11:55,1\n12:00,1\n")
    study = small_study(
        tmp_path, ders=ONE_DER, profiles={"load": {"file": "short.csv", "unit": "pu"}}
    )
    with pytest.raises(InputError, match=r"short\.csv"):
        run_study(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_study_may_start_where_its_profile_does(tmp_path):
    (tmp_path / "load.csv").write_text("time,pu\n11:55,1\n12:00,0.5\n12:05,1\n")
    profiles = {"load": {"file": "load.csv", "unit": "pu"}}
    study = small_study(tmp_path, ders=ONE_DER, profiles=profiles, rule="accelerated")
    summary = run_study(study, tmp_path / "out", engine="local").summary
    assert summary["status"] == "completed"
    assert any("profiles begin at 11:55" in warning for warning in summary["warnings"])


DAY = "new loadshape.day npts=3 interval=6 mult=[0.2 0.4 0.9]\n"
KW = "new loadshape.kw npts=3 interval=6 mult=[50 70 90] qmult=[5 30 9] useactual=yes\n"
DIESEL = "new generator.g bus1=mid kv=12.47 kw=800 pf=1 daily=day\nedit load.town daily=day\n"
REGULATOR = """
new {0}.r phases=3 windings=2 buses=[end far] conns=[{1} wye] kvs=[12.47 {2}] kvas=[9000 9000]
new regcontrol.r transformer=r winding=2 vreg=125 band=2 ptratio={3}
new load.far bus1=far kv={2} kw=300 model=2
"""


@pytest.mark.parametrize(
    ("extra", "ders"),
    [
        (DAY + DIESEL, ONE_DER),
        (DAY + DIESEL + "set genmult=0.5", [{"name": "g"}]),
        (DAY + "edit load.town daily=day\nset %growth=5 year=10", ONE_DER),
        (DAY + "edit loadshape.day qmult=[0 0 0]\nedit load.town daily=day", ONE_DER),
        (DAY + "edit loadshape.day mult=[0.3 0.3 0.3]\nedit load.town daily=day", ONE_DER),
        (KW + "edit load.town daily=kw kw=0 kvar=0", ONE_DER),
        (DAY + "new loadshape.sun like=day useactual=yes\nedit load.town daily=day\n"
         "new pvsystem.p bus1=end kv=12.47 pmpp=500 kva=600 daily=sun", None),
        (REGULATOR.format("autotrans", "series", 4.16, 20) + DAY
         + "edit load.town daily=day", ONE_DER),
        (REGULATOR.format("transformer", "wye", 12.47, 60) + DAY
         + "edit load.town daily=day\nset controlmode=off", ONE_DER),
    ],
    ids=["generator", "genmult", "growth", "no vars", "flat", "only a shape", "pv", "auto", "off"],
)  # fmt: skip
def test_the_models_own_settings_give_the_head_power_that_opendss_gives(tmp_path, extra, ders):
    profiles = {"solar": 0.0} if ders else {}
    time = {"start": "12:00", "duration": "1min"}
    study = small_study(
        tmp_path, extra, ders=ders, profiles=profiles, time=time, controls="active",
        bases="\nset voltagebases=[12.47 4.16]\ncalcv",
    )  # fmt: skip
    feeder = solved(study).feeder
    dss = plain_engine(tmp_path / "master.dss")
    mode = dss.Solution.ControlMode()
    dss("set mode=daily stepsize=1h number=1 hour=11")
    dss.Solution.ControlMode(mode)
    dss("solve")
    assert feeder.flows()[:2] == pytest.approx([-x for x in dss.Circuit.TotalPower()], abs=0.1)
