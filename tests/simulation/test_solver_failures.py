import numpy as np
import pytest

from models import ONE_DER, small_study
from replay import audit
from support import by_der
from voltvar import RunError, load_study, open_run, run_study
from voltvar.grid.feeder import Feeder

STIFF = "edit load.town vminpu=0 vlowpu=0\n"
HUNTING = """
new capacitor.c bus1=end kv=12.47 kvar=3000
new capcontrol.c capacitor=c element=line.b terminal=2 type=voltage ptratio=60
~ onsetting=121 offsetting=122 delay=0 delayoff=0 deadtime=0
"""


def spike(folder, multiplier):
    rows = {
        "11:00": 1,
        "11:57:00": 1,
        "11:57:05": multiplier,
        "11:57:20": multiplier,
        "11:57:25": 1,
        "13:00": 1,
    }
    (folder / "load.csv").write_text(
        "time,town\n" + "".join(f"{t},{600 * v}\n" for t, v in rows.items())
    )
    return {"load": {"file": "load.csv", "unit": "kw", "max_gap": "2h"}, "solar": 1.0}


def test_steps_with_no_solution_are_counted_flagged_and_left_out(tmp_path):
    study = small_study(
        tmp_path, STIFF, ders=ONE_DER, profiles=spike(tmp_path, 60), rule="accelerated"
    )
    run = run_study(study, tmp_path / "out", engine="local")
    converged = run.feeder["converged"].to_numpy()
    assert np.flatnonzero(~converged).tolist() == [25, 26, 27, 28]
    assert (run.summary["unconverged_steps"], run.summary["pushes"]) == (4, 2)
    assert "11:57:05" in run.summary["warnings"][0]
    assert run.feeder["cost"].null_count == 4
    assert run.summary["cost"] == pytest.approx(np.mean(run.feeder["cost"].drop_null()))
    assert by_der(run, "v_seen_pu") == pytest.approx(1, abs=0.02)
    assert not run.rules[1].warnings
    audit(run)


def test_a_solve_that_needs_more_iterations_is_retried(tmp_path):
    feeder = Feeder(load_study(small_study(tmp_path, ders=ONE_DER)))
    feeder.engine.command("set maxiterations=2")
    feeder.load_kw_pu[:] = 5
    assert feeder.solve(0)
    assert feeder.engine.dss.Solution.Iterations() > 2


def test_controls_that_never_rest_are_no_crash(tmp_path):
    study = small_study(tmp_path, HUNTING, ders=ONE_DER, controls="active", rule="none")
    with pytest.raises(RunError, match="no step converged"):
        run_study(study, tmp_path / "out", engine="local")
    assert open_run(tmp_path / "out").summary["status"] == "failed"


def test_a_bus_that_goes_dead_reaches_no_agent_and_no_design(tmp_path):
    extra = """
    new load.near bus1=mid kv=12.47 kw=10
    new fuse.f monitoredobj=line.b ratedcurrent=30
    """
    ders = [*ONE_DER, {"name": "near", "bus": "mid", "kw": 100}]
    profiles = spike(tmp_path, 12)
    study = small_study(tmp_path, extra, ders=ders, profiles=profiles, controls="active")
    run = run_study(study, tmp_path / "out", engine="local")
    assert by_der(run, "measured")[-1].tolist() == [False, True]
    assert by_der(run, "p_kw")[-1].tolist() == [0, 100]
    assert by_der(run, "v_seen_pu").min() > 0.5
    assert run.summary["v_min_pu"] > 0.5
    assert any("fell below 0.5 pu" in warning for warning in run.summary["warnings"])
    audit(run)


def test_a_node_that_is_dead_from_the_start_is_named(tmp_path):
    extra = "edit load.town kw=9000\nnew fuse.f monitoredobj=line.b ratedcurrent=30\n"
    study = small_study(tmp_path, extra, ders=ONE_DER, controls="active")
    with pytest.raises(RunError, match=r"end\.\d is below 0\.5 pu"):
        run_study(study, tmp_path / "out", engine="local")
