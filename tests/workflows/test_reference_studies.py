"""The loop on the IEEE feeders with measured profiles."""

import shutil

import numpy as np
import pytest

from models import across_pu, plain_engine
from replay import audit
from support import by_der, shared
from voltvar import init_study, load_study, run_study

#: Costs from an independent prototype: with no control, and untrained.
PROTOTYPE = {
    "ieee13": (2.480e-3, 3.11e-4),
    "ieee37": (1.989e-2, 2.92e-3),
    "ieee123": (8.621e-2, 1.08e-2),
}
SHORT = ["time.duration=5min", "design.scenarios=8", "design.iterations=30"]


def local(name, out, *overrides):
    return run_study(load_study(shared("studies", f"{name}.yaml"), overrides), out, engine="local")


@pytest.mark.parametrize("name", PROTOTYPE)
def test_the_loop_beats_its_baselines_and_its_record_is_true(name, tmp_path):
    engine = "helics" if name == "ieee13" else "local"
    run = run_study(shared("studies", f"{name}.yaml"), tmp_path / "designed", engine=engine)
    none, untrained = (
        local(name, tmp_path / r, f"rule={r}").summary["cost"] for r in ("none", "untrained")
    )
    assert (run.summary["steps"], run.summary["pushes"]) == (2160, 3)
    assert [rules.from_s for rules in run.rules] == [39600, 43200, 46800]
    assert none == pytest.approx(PROTOTYPE[name][0], rel=0.02)
    assert untrained == pytest.approx(PROTOTYPE[name][1], rel=0.05)
    assert run.summary["cost"] <= min(0.15 * none, 0.95 * untrained)
    if name == "ieee13":
        central, untrained = 2.16e-4, PROTOTYPE[name][1]  # both from the prototype
        assert run.summary["cost"] <= min(1.12 * central, 0.9 * untrained)
        assert [(rules.verdict, rules.warnings) for rules in run.rules] == [("proven", ())] * 3
    audit(run)
    for step in (0, 777, 2159):
        assert separately_solved(name, run, step) == pytest.approx(
            by_der(run, "v_pu")[step], abs=2e-5
        )


def separately_solved(name, run, step):
    study = load_study(shared("studies", f"{name}.yaml"))
    dss = plain_engine(study.feeder, *study.commands, "set controlmode=off")
    homes = np.loadtxt(
        shared("profiles", "homes_1min.csv"), delimiter=",", skiprows=1, usecols=range(1, 37)
    )
    for i, load in enumerate(list(dss.Loads.AllNames())):
        column = homes[:, i % 36]
        share = np.interp((39600 + 5 * step) / 60, np.arange(1440), column) / column.max()
        dss.Loads.Name(load)
        dss(f"edit load.{load} kw={dss.Loads.kW() * share} kvar={dss.Loads.kvar() * share}")
    for der, kw, kvar in zip(
        study.ders, by_der(run, "p_kw")[step], by_der(run, "q_kvar")[step], strict=True
    ):
        dss.Circuit.SetActiveBus(der.bus)
        kv = dss.Bus.kVBase() * (3**0.5 if der.bus.count(".") == 2 else 1)
        dss(
            f"new generator.{der.name} phases=1 bus1={der.bus} kv={kv} kw={kw} kvar={kvar}"
            " vminpu=0.5 vmaxpu=2"
        )
    dss("solve")
    return [across_pu(dss, der.bus) for der in study.ders]


@pytest.mark.parametrize("name", ["smartds", "epri_j1"])
def test_a_feeders_own_inverters_beat_no_control(name, tmp_path):
    designed, none = (
        local(name, tmp_path / r, f"rule={r}", *SHORT).summary for r in ("accelerated", "none")
    )
    assert designed["cost"] < none["cost"]
    assert designed["unconverged_steps"] == 0


MASTERS = [
    "ieee/13Bus/IEEE13Nodeckt.dss",
    "ieee/34Bus/ieee34Mod1.dss",
    "ieee/37Bus/ieee37.dss",
    "ieee/123Bus/Run_IEEE123Bus.DSS",
    "ieee/8500-Node/Run_8500Node.dss",
    "ieee/LVTestCase/Master.dss",
    "epri_j1/Master_noPV.dss",
    "invcontrol/Daily_voltvar_Standard-2.dss",
    "invcontrol/SnapShot_voltvar_Standard-2.dss",
    "melbourne_lv/LVcircuit-master.txt",
    "smartds/OpenDSS/Master.dss",
]


@pytest.mark.parametrize("master", MASTERS)
def test_init_then_run_on_a_read_only_copy(master, tmp_path):
    copy = tmp_path / "Mes réseaux (2)"
    top = master.split("/")[0]
    shutil.copytree(shared("feeders", top), copy / top)
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*")}
    for path in before:
        path.chmod(0o555)
    try:
        init_study(copy / master, tmp_path / "étude.yaml")
        study = load_study(tmp_path / "étude.yaml", SHORT)
        summary = run_study(study, tmp_path / "résultats", engine="local").summary
        assert {path: path.stat().st_mtime_ns for path in copy.rglob("*")} == before
    finally:
        for path in before:
            path.chmod(0o755)
    assert (summary["steps"], summary["unconverged_steps"]) == (60, 0)
    assert 0.9 < summary["v_min_pu"] < summary["v_max_pu"] < 1.13
    assert summary["kvarh"] > 0
