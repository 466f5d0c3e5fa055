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
