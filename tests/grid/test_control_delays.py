"""Regulators and capacitors make every move that their delays allow, whatever the step."""

import numpy as np
import pytest

from models import ONE_DER, across_pu, plain_engine, small_study, solved
from voltvar import run_study

REGULATED_DAY = """
new transformer.r phases=3 buses=[mid out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
new regcontrol.r transformer=r winding=2 vreg=123 band=2 ptratio=60 ctprim=100 r=2 x=4
~ delay=45 tapdelay=3
edit line.b bus1=out
new loadshape.day npts=8 interval=1 mult=[0.4 0.5 2.5 4 3.8 1 0.3 2]
edit load.town daily=day model=2
"""
HUNTING = """
new capacitor.c bus1=end kv=12.47 kvar=900
new capcontrol.c capacitor=c element=line.b type=kvar on=100 off=-300
~ delay=20 delayoff=10 deadtime=0
"""


def tap_numbers(dss, steps):
    for _ in range(steps):
        dss.Solution.Solve()
        dss.RegControls.First()
        yield dss.RegControls.TapNumber()


@pytest.mark.parametrize("step_s", [60, 900, 3600])
def test_a_day_has_the_tap_operations_of_a_plain_time_series(tmp_path, step_s):
    steps = 7 * 3600 // step_s + 1
    study = small_study(
        tmp_path, REGULATED_DAY, ders=ONE_DER, rule="none", controls="active",
        profiles={"solar": 0.0}, design={"every": "24h"},
        time={"start": "01:00", "duration": f"{steps * step_s}s", "step": f"{step_s}s"},
    )  # fmt: skip
    run = run_study(study, tmp_path / "out", engine="local")
    dss = plain_engine(
        tmp_path / "master.dss", f"set mode=daily number=1 stepsize={step_s} sec={3600 - step_s}"
    )
    plain = abs(np.diff(list(tap_numbers(dss, steps)))).sum()
    assert plain > 20
    assert run.summary["tap_operations"] == pytest.approx(plain, abs=2)


@pytest.mark.parametrize("step_s", [1, 5, 20, 60])
def test_each_step_ends_where_steps_of_a_second_do(tmp_path, step_s):
    extra = (
        REGULATED_DAY + "edit load.town kw=5000 kvar=2000\nbatchedit loadshape.day npts=1 mult=[1]"
    )
    feeder = solved(small_study(tmp_path, extra, ders=ONE_DER, controls="active")).feeder
    feeder.set_positions(np.ones(1))
    feeder.p_kw[:], before = 0, feeder.tap_operations
    dss = plain_engine(
        tmp_path / "master.dss", "set mode=daily number=1 stepsize=1 controlmode=time"
    )
    for time_s in range(0, 120, step_s):
        assert feeder.solve(time_s, interval_s=step_s)
        assert feeder.tap_operations - before == list(tap_numbers(dss, step_s))[-1]
        assert feeder.v_pu[0] == pytest.approx(across_pu(dss, "end.1"), abs=1e-5)
    assert feeder.tap_operations - before > 8


def test_moves_that_undo_each_other_within_a_step_are_counted(tmp_path):
    feeder = solved(small_study(tmp_path, HUNTING, ders=ONE_DER)).feeder
    feeder.controls_active, moves = True, []
    feeder.on_move = lambda time_s, positions: moves.append((time_s, positions[0]))
    assert feeder.solve(0, interval_s=90)
    assert moves == [(10, 0), (30, 1), (40, 0), (60, 1), (70, 0)]
    assert feeder.solve(0, interval_s=90)  # the same interval gives no more time
    assert feeder.capacitor_operations == 5


def test_a_regulator_at_its_last_tap_takes_no_more_solves(tmp_path):
    feeder = solved(small_study(tmp_path, REGULATED_DAY, ders=ONE_DER, controls="active")).feeder
    feeder.load_kw_pu[:] = feeder.load_kvar_pu[:] = 12
    before, moves = feeder.tap_operations, 0
    while feeder.solve(0, interval_s=0) and feeder.move_controls(3600):
        moves += 1
    assert feeder.positions[0] == pytest.approx(1.1)
    assert moves <= feeder.tap_operations - before + 1
