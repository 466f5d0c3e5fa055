"""The closed loop keeps its main promises on the bundled IEEE 13, with synthetic profiles.

`test_reference_studies.py` and `design/test_closed_loop.py` hold them on measured data too.
"""

import numpy as np
import pytest

from models import across_pu, plain_engine
from replay import audit
from support import ROOT, by_der, write_study
from voltvar import compare_rules, load_study, run_study

HALF_AN_HOUR = ["time.start=12:00", "time.duration=30min", "design.scenarios=20"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    def run(*overrides):
        study = load_study("ieee13", [*HALF_AN_HOUR, *overrides])
        return run_study(study, tmp_path_factory.mktemp("run"), engine="local")

    return run


def test_designed_rules_beat_their_baselines_and_come_close_to_central_dispatch(tmp_path):
    rules = ["none", "category_b", "untrained", "accelerated", "central"]
    done = compare_rules(load_study("ieee13", HALF_AN_HOUR), tmp_path, rules=rules)
    cost = {name: row["cost"] for name, row in done.rows.items()}
    assert cost["accelerated"] <= min(0.15 * cost["none"], 0.95 * cost["untrained"])
    assert cost["accelerated"] <= 1.12 * cost["central"]
    assert cost["untrained"] < cost["category_b"] < cost["none"]
    designed = done.run("accelerated")
    assert [(rules.verdict, rules.warnings) for rules in designed.rules] == [("proven", ())]
    audit(designed)


def test_the_recorded_voltages_are_those_of_opendss_alone(local):
    run = local("profiles.load=0.6", "rule=untrained", "time.duration=5min")
    for step in (0, 7, 59):
        dss = plain_engine(ROOT / "feeders" / "ieee13.dss", "set controlmode=off loadmult=0.6")
        powers = (by_der(run, column)[step] for column in ("p_kw", "q_kvar"))
        for der, kw, kvar in zip(run.setup["ders"], *powers, strict=True):
            dss(
                f"new generator.{der['name']} phases=1 bus1={der['bus']} kw={kw} kvar={kvar} "
                f"kv={der['nominal_v'] / 1000} vminpu=0.5 vmaxpu=2"
            )
        dss("solve")
        expected = [across_pu(dss, der["bus"]) for der in run.setup["ders"]]
        assert by_der(run, "v_pu")[step] == pytest.approx(expected, abs=2e-5)
    assert abs(by_der(run, "q_kvar")).max() > 50


def test_a_var_weight_matches_untrained_with_a_quarter_fewer_vars(local):
    frugal = local("design.objective.var_weight=0.04").summary
    untrained = local("rule=untrained").summary
    assert frugal["cost"] <= untrained["cost"]
    assert frugal["kvarh"] <= 0.75 * untrained["kvarh"]


def test_the_designer_does_not_see_the_future(tmp_path):
    shares = np.random.default_rng(0).uniform(0.3, 1, (2, 61))
    shares[:, 0] = 1  # so that turning the later values round changes no maximum

    def pushes(name, minutes):
        for kind, values in zip(("load", "solar"), shares[:, minutes], strict=True):
            rows = (f"{11 + (30 + i) // 60}:{(30 + i) % 60:02},{v}" for i, v in enumerate(values))
            (tmp_path / f"{kind}.csv").write_text("\n".join(["time,kW", *rows]))
        study = write_study(
            tmp_path,
            profiles={"load": "load.csv", "solar": "solar.csv"},
            time={"start": "11:50", "duration": "21min", "step": "10s"},
            design={"every": "10min", "scenarios": 8, "iterations": 10},
        )
        return run_study(study, tmp_path / name, engine="local").rules

    real = pushes("real", np.arange(61))
    other = pushes("other", np.r_[:31, 60:30:-1])  # the same up to 12:00
    assert [a.ders == b.ders for a, b in zip(real, other, strict=True)] == [True, True, False]
