"""Weeks at a long step: synthetic load made as it is needed, and the report's views."""

import numpy as np
import pytest

from models import small_study
from voltvar import run_study
from voltvar.profiles.synthetic import synthetic_load
from voltvar.profiles.synthetic_days import long_synthetic_load
from voltvar.results.report.long_run import long_run_sections

DAY_S = 86400


def test_load_made_by_the_week_is_the_same_load():
    whole, lazy = (make(3, 2, 0, 30 * DAY_S) for make in (synthetic_load, long_synthetic_load))
    times_s = np.append(np.random.default_rng(0).uniform(-DAY_S, 30 * DAY_S, 500), 7 * DAY_S - 1)
    assert (lazy.at(times_s) == whole.at(times_s)).all()
    assert len(lazy.times_s) < len(whole.times_s) / 3


def test_a_long_run_is_designed_each_day_and_shown_by_day_and_by_duration(tmp_path):
    path = small_study(
        tmp_path,
        ders=[{"name": "pv", "bus": "end", "kw": 900}],
        rule="accelerated",
        profiles={"load": "synthetic", "solar": "synthetic"},
        time={"start": "06:00", "duration": "4d", "step": "30min", "settle": True},
        design={"every": "1d", "scenarios": 12},
    )
    run = run_study(path, tmp_path / "run", engine="local")
    assert [rules.from_s / DAY_S for rules in run.rules] == [0.25, 1, 2, 3, 4]
    assert run.rules[2].details["scenarios_from"] == "measurements"
    highest_pu = run.feeder["v_max_pu"].to_numpy()
    by_hour, durations = long_run_sections(run)
    cells = by_hour.figures[0]["data"][0]["z"]
    assert cells.shape == (24, 5)
    assert np.isnan(cells[5, 0])
    assert cells[13, 1] == pytest.approx(highest_pu[62:64].max(), abs=1e-4)
    curve = durations.figures[0]["data"][0]
    assert curve["x"] == pytest.approx([(highest_pu >= v_pu).sum() / 2 for v_pu in curve["y"]])
    assert "Duration curves" in (run.path / "report.html").read_text(encoding="utf-8")
