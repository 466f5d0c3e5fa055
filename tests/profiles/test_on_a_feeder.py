"""Files held against a feeder: vars, warnings, digests, the command and the report."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support import write_study
from voltvar import inspect_study, load_study, run_study
from voltvar.cli import app
from voltvar.simulation.setup.site import Site

LANE = """
new circuit.lane basekv=0.4 phases=3 mvasc3=1e4 mvasc1=1e4
new line.service bus1=sourcebus bus2=homes r1=1e-5 x1=1e-5 r0=1e-5 x0=1e-5 c1=0 c0=0
new load.north bus1=homes kv=0.4 kw=8 pf=1
new load.south bus1=homes kv=0.4 kw=8 kvar=4
new pvsystem.barn bus1=homes kv=0.4 pmpp=20 kva=22 %cutin=0 %cutout=0
set voltagebases=[0.4]
calcvoltagebases
"""
SUN = np.maximum(0, 1 - np.abs(np.arange(24) - 12) / 6)
HOME_KW = np.random.default_rng(0).uniform(1, 6, 24).round(2)


def hourly(heading, *columns):
    rows = [f"{h}:00,{','.join(map(str, row))}" for h, row in enumerate(zip(*columns, strict=True))]
    return "\n".join([heading, *rows])


def study(folder, text, role="load", **keys):
    (folder / "lane.dss").write_text(LANE)
    (folder / "data.csv").write_text(text)
    profiles = {"load": 1, "solar": 0, role: {"file": "data.csv", **keys}}
    time = {"start": "10:00", "duration": "10s", "step": "5s"}
    return write_study(folder, feeder="lane.dss", rule="none", time=time, profiles=profiles)


@pytest.mark.parametrize(
    ("heading", "keys", "kvar"),
    [
        ("time,north_kw,south_kw,north_kvar,south_kvar", {}, 3 - 1),
        ("time,north_kw,south_kw,north_kvar,temp", {}, 3 + 6 / 2),
        ("time,north_kw,south_kw,north_kvar,south_kvar", {"kvar_column": "none"}, 6 / 2),
    ],
)
def test_measured_vars_reach_the_power_flow(tmp_path, heading, keys, kvar):
    text = hourly(heading, *(np.full(24, value) for value in (5, 6, 3, -1)))
    site = Site.build(load_study(study(tmp_path, text, **keys)))
    assert site.settle_at(36000)
    assert site.feeder.engine.dss.Circuit.TotalPower() == pytest.approx([-11, -kvar], abs=0.01)


DOUBTFUL = {
    "watts": (hourly("time,kW", 1000 * HOME_KW), "load", "may be W or Wh"),
    "volts": (hourly("time,kW", 230 + HOME_KW), "load", "may be a voltage"),
    "a total": (hourly("time,kW", 5 * HOME_KW), "load", "`unit: peak`"),
    "megawatts": (hourly("time,kW", HOME_KW / 1000), "load", "may be MW"),
    "a register": (hourly("time,kW", 20 * HOME_KW.cumsum()), "load", "running total"),
    "too much sun": (hourly("time,kW", 50 * SUN), "solar", "2.5 times"),
    "sun at night": (hourly("time,pu", np.roll(SUN, 9)), "solar", "shines at night"),
    "a late sun": (hourly("time,pu", np.roll(SUN, 4)), "solar", "centred on 16:00"),
}


@pytest.mark.parametrize(("text", "role", "words"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_values_that_do_not_fit_the_feeder_get_a_warning(tmp_path, text, role, words):
    found = inspect_study(study(tmp_path, text, role))
    (warning,) = [text for text in found["warnings"] if words in text]
    assert warning.startswith("data.csv: ")
    assert warning not in found["notes"]


@pytest.mark.parametrize(("role", "values"), [("load", HOME_KW), ("solar", 20 * SUN)])
def test_values_that_fit_get_none(tmp_path, role, values):
    site = Site.build(load_study(study(tmp_path, hourly("time,kW", values), role)))
    assert site.warnings == []


def long_form():
    rows = (
        f"{meter},2024-06-21 {h:02}:00,{value}\n"
        for meter in ("north", "south")
        for h, value in enumerate(HOME_KW)
        if (meter, h) != ("south", 9)
    )
    return "meter,time,kWh\n" + "".join(rows)


#: As the first release wrote them to run.json. A resume holds the files against them.
DIGESTS = [
    (hourly("time,W", 1000 * HOME_KW), {}, "83507c8841d1c5b4"),
    (hourly("time,a,b", HOME_KW, SUN), {"unit": "peak"}, "82e8ac04967939c7"),
    (hourly("time,kWh", HOME_KW.cumsum().round(2)), {"cumulative": True}, "f84e8c7a8c68b91f"),
    (long_form(), {}, "9147e4e1c3fb9504"),
]


@pytest.mark.parametrize(("text", "keys", "digest"), DIGESTS, ids=range(len(DIGESTS)))
def test_digests_stay_as_released(tmp_path, text, keys, digest):
    site = Site.build(load_study(study(tmp_path, text, **keys)))
    assert site.inputs_sha256[1].startswith(digest)


def test_the_command_and_the_report_carry_one_summary(tmp_path):
    path = study(tmp_path, long_form(), unit="wh")
    done = CliRunner().invoke(app, ["profile", str(path), "--json"])
    (summary,) = json.loads(done.stdout)["profiles"]
    assert (summary["filled"], summary["columns"][0]) == (1, ["meter", "id"])
    assert summary["plot"]["high"][0] == pytest.approx(2 * HOME_KW[0] / 1000)
    run = run_study(path, tmp_path / "run", engine="local")
    assert run.setup["profile_files"] == [summary]
    assert set() < set(summary["warnings"]) <= {*run.summary["warnings"]} - {*run.summary["notes"]}
    assert "The load in data.csv" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_the_command_shows_a_file_without_a_study(tmp_path):
    (tmp_path / "sun.csv").write_text(hourly("time,value", 20 * SUN))
    line = ["profile", str(tmp_path / "sun.csv"), "--solar", "--out", str(tmp_path / "sun.html")]
    refused = CliRunner().invoke(app, line)
    assert (refused.exit_code, "Give `unit`" in refused.output) == (2, True)
    done = CliRunner().invoke(app, [*line, "--set", "unit=kw"])
    assert (done.exit_code, "0 to 20 kW" in done.output, "**" in done.output) == (0, True, True)
    assert "The solar in sun.csv" in (tmp_path / "sun.html").read_text(encoding="utf-8")
    assert CliRunner().invoke(app, [*line, "--set", "unit=kw"]).exit_code == 2
