"""Public feeders give the same time series in our plant as in plain OpenDSS.

Set VOLTVAR_LARGE_FEEDERS to include the large ones, and run pytest with -s to see the figures.
"""

import os
import re

import pytest
from plain_series import differences, our_series, plain_series

from models import plain_engine
from support import shared, write_study
from voltvar import load_study

#: For the models that have no shapes of their own.
DAY = [
    "new loadshape.a_day npts=8 interval=3 mult=[0.4 0.5 0.9 0.7 0.8 1 0.9 0.6]",
    "batchedit load..* daily=a_day yearly=a_day",
]
SUN = [
    "new loadshape.a_sun npts=8 interval=3 mult=[0 0 0.5 0.9 0.6 0.1 0 0]",
    "batchedit pvsystem..* daily=a_sun",
]
BASES = ["set voltagebases=[22 0.4]", "calcvoltagebases"]
#: As written, it may stop anywhere within 1e-4 pu of its rest, which is 0.3% of the head power.
TIGHT = "edit invcontrol.voltvar voltagechangetolerance=1e-6 varchangetolerance=1e-6"
SMARTDS = "smartds/PVDeployments/sb10_p1rhs25_1247_trans_301__p1rdt12732__random__4__195.dss"
large = pytest.mark.skipif(not os.environ.get("VOLTVAR_LARGE_FEEDERS"), reason="takes long")


@pytest.mark.parametrize(
    ("master", "commands", "mode"),
    [
        ("ieee/13Bus/IEEE13Nodeckt.dss", DAY, "daily"),
        ("ieee/34Bus/ieee34Mod1.dss", DAY, "daily"),
        ("ieee/37Bus/ieee37.dss", DAY, "daily"),
        ("ieee/123Bus/IEEE123Master.dss", DAY, "daily"),
        ("invcontrol/Daily_voltvar_Standard-2.dss", [TIGHT], "daily"),
        ("invcontrol/SnapShot_voltvar_Standard-2.dss", SUN, "daily"),
        ("melbourne_lv/LVcircuit-master.txt", BASES + DAY, "daily"),
        pytest.param("ieee/LVTestCase/Master.dss", [], "yearly", marks=large),
        pytest.param(
            "ieee/8500-Node/Master.dss",
            [*DAY, "batchedit load..* status=variable"],
            "daily",
            marks=large,
        ),
        pytest.param("epri_j1/Master_withPV.dss", DAY + SUN, "daily", marks=large),
        pytest.param(SMARTDS, DAY + SUN, "daily", marks=large),
    ],
)
def test_a_public_feeder_gives_what_plain_opendss_gives(tmp_path, master, commands, mode):
    path = shared("feeders", master)
    lines = [f'redirect "{path}"']
    if "invcontrol" in master:  # plain OpenDSS would run its reports
        lines = re.sub(r"(?im)^(export|plot|show).*", "", path.read_text()).splitlines()
    (tmp_path / "master.dss").write_text("\n".join([*lines, *commands]))
    dss = plain_engine(tmp_path / "master.dss", "set tolerance=1e-7 maxcontroliter=2000")
    dss.Loads.First() or dss.PVsystems.First()
    # PVSystems run as DERs, unless an InvControl has them, which `rule: none` would switch off.
    as_ders = dss.PVsystems.Count() and "invcontrol" not in master
    idle = [{"name": "idle", "bus": dss.CktElement.BusNames()[0].split(".")[0], "kw": 0, "kva": 1}]
    study = write_study(
        tmp_path, feeder="master.dss", rule="none", controls="active", design={},
        ders=None if as_ders else idle, profiles={"interpolate_shapes": False},
        time={"start": "01:00", "step": "1h", "duration": "24h"},
    )  # fmt: skip
    site, *ours = our_series(load_study(study), tmp_path)
    dss(f"set mode={mode}")
    head, v_pu = differences(ours, plain_series(dss, site, by_seconds=90 * ("37Bus" in master)))
    print(f"\n{master}: head power {head:.1e}, voltage {v_pu:.1e} pu", site.feeder.warnings)
    assert head < 1e-3
    assert v_pu < 1e-4
    assert not site.feeder.warnings or "34Bus" in master
