"""Results that do not depend on the time step: curves between steps, and `time.settle`."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from models import across_pu, plain_engine, small_study
from support import ROOT, by_der, write_study
from voltvar import InputError, load_plugin, load_study, run_study
from voltvar.rules import registry

#: Category B's slope times this feeder's X is about 2.3, so it hunts under a voltage held for 5 s.
STEEP = [{"name": "pv", "bus": "end", "kw": 600, "kva": 11_000}]
HIGH = "edit vsource.source pu=1.04"
QUARTER_HOURS = {"start": "09:00", "duration": "6h", "step": "15min", "settle": True}
VARYING = {"load": "synthetic", "solar": "synthetic"}
REGULATOR = """
edit line.a bus1=reg
new transformer.reg phases=3 buses=[source reg] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
new regcontrol.reg transformer=reg winding=2 vreg=120 band=1 ptratio=60 ctprim=30 r=3 x=4 delay=30
"""


def run(folder, extra="", engine="local", **content):
    return run_study(
        small_study(folder, extra, **content), folder / engine, engine=engine, overwrite=True
    )


def steep_curve(folder, step, duration="20s", **more):
    time = {"start": "12:00", "duration": duration, "step": step}
    return run(folder, HIGH, **{"ders": STEEP, "rule": "category_b", "time": time, **more})


def plain_voltage(folder, *commands):
    """Return the voltage at `end` as a function of a plain generator's kW and kvar there."""
    generator = "new generator.pv bus1=end kv=12.47 vminpu=0.5 vmaxpu=2"
    dss = plain_engine(folder / "master.dss", "set controlmode=off", generator, *commands)

    def v_pu(kw, kvar, *more):
        for line in (f"edit generator.pv kw={kw} kvar={kvar}", *more, "solve"):
            dss(line)
        return across_pu(dss, "end.1")

    return v_pu


@pytest.mark.parametrize("step", ["500ms", "1s", "5s", "10s"])
def test_a_curve_follows_the_differential_equation_of_a_real_inverter(tmp_path, step):
    result = steep_curve(tmp_path, step)
    v_pu = plain_voltage(tmp_path)

    def rate(_, q_kvar):  # IEEE 1547-2018 Table 8, with 90% of the way covered in 5 s
        target_kvar = np.interp(v_pu(600, q_kvar[0]), [1.02, 1.08], [0, -0.44 * 11_000])
        return np.log(10) / 5 * (target_kvar - q_kvar)

    times_s = result.feeder["time_s"].to_numpy() - 43200
    exact = solve_ivp(rate, (0, 20), [0.0], t_eval=times_s, rtol=1e-6).y[0]
    late = times_s >= 5
    assert by_der(result, "q_kvar")[late, 0] == pytest.approx(exact[late], rel=0.005)
    assert exact[-1] < -300
    assert result.rules[0].verdict == "proven"


@pytest.mark.parametrize(
    ("step", "duration", "options"),
    [("1s", "20s", {"response_s": 2}), ("15min", "1h", {}), ("5s", "1min", {"response_s": 1})],
)
def test_a_quick_curve_or_a_long_step_rests_on_the_curve(tmp_path, step, duration, options):
    result = steep_curve(tmp_path, step, duration, der_defaults=options)
    v_pu, q_kvar = by_der(result, "v_pu")[-2:, 0], by_der(result, "q_kvar")[-2:, 0]
    assert q_kvar == pytest.approx(-0.44 * 11_000 * (v_pu - 1.02) / 0.06, abs=3)
    assert result.summary["unsettled_steps"] == 0


@pytest.mark.parametrize("options", [{"response_s": 0}, {"delay_steps": 1}])
def test_a_curve_that_really_is_unstable_shows_it(tmp_path, options):
    result = steep_curve(tmp_path, "5s", "2min", der_defaults=options)
    assert result.rules[0].verdict == "unstable"
    swings = np.ptp(by_der(result, "q_kvar")[-8:, 0]) > 500
    assert swings or result.summary["unsettled_steps"] == 23


def test_sub_steps_shorten_when_the_grid_weakens(tmp_path):
    tie = "new line.tie bus1=source bus2=end r1=0.1 x1=0.3 r0=0.2 x0=0.7 c1=0 c0=0\n"
    ders = [{**STEEP[0], "kva": 40_000}]
    events = [{"at": "12:00:10", "command": "open line.tie 1"}]
    time = {"start": "12:00", "duration": "1min", "step": "1s"}
    result = run(tmp_path, tie + HIGH, ders=ders, rule="category_b", time=time, events=events)
    q_kvar = by_der(result, "q_kvar")[:, 0]
    assert np.ptp(q_kvar[-20:]) < 1 < abs(q_kvar[-1] - q_kvar[9])


def test_taps_do_not_depend_on_the_step_under_curves(tmp_path):
    taps = []
    for step in ("1s", "10s"):
        time = {"start": "12:00", "duration": "20min", "step": step}
        ders = [{"name": "pv", "bus": "end", "kw": 2500}]
        content = {"ders": ders, "profiles": VARYING, "controls": "active", "time": time}
        taps.append(
            run(tmp_path, REGULATOR, rule="category_b", **content).summary["tap_operations"]
        )
    assert taps[0] > 5
    assert taps[1] == pytest.approx(taps[0], abs=1)


@pytest.fixture
def slew_plugin(monkeypatch):
    monkeypatch.setattr(registry, "_types", dict(registry._types))
    monkeypatch.setattr(registry, "_plugin_files", [])
    load_plugin(ROOT / "examples" / "slew_limited_rule.py")
    load_plugin(ROOT / "tests" / "rules" / "plugins" / "mislabelled.py")


@pytest.mark.parametrize("rule", ["untrained", "heavy_ball"])
def test_a_settled_integrator_is_on_target_in_every_step(tmp_path, slew_plugin, rule):
    ders = [{"name": "pv", "bus": "end", "kw": 900, "kva": 9000}]
    profiles = {"load": 1, "solar": "synthetic"}
    content = {"ders": ders, "profiles": profiles, "controls": "active", "time": QUARTER_HOURS}
    result = run(tmp_path, REGULATOR, rule=rule, design={"every": "2h"}, **content)
    assert result.summary["unsettled_steps"] == 0
    assert by_der(result, "v_pu") == pytest.approx(1, abs=1e-4)
    assert np.ptp(by_der(result, "q_kvar")) > 100
    assert result.summary["tap_operations"] > 0
    taps = {row["time_s"]: row["position"] for row in result.devices.to_pylist()}
    v_pu, tap = plain_voltage(tmp_path), None
    for row in result.ders.to_pylist():
        tap = taps.get(row["time_s"], tap)
        set_tap = f"edit transformer.reg wdg=2 tap={1 + 0.00625 * tap}"
        assert v_pu(row["p_kw"], row["q_kvar"], set_tap) == pytest.approx(row["v_pu"], abs=2e-5)


@pytest.mark.parametrize(
    "content", [{"rule": "fifty_times"}, {"der_defaults": {"step_kvar_per_pu": 1e5}}]
)
def test_a_step_that_does_not_settle_is_flagged_and_counted(tmp_path, slew_plugin, content):
    ders = [{"name": "pv", "bus": "end", "kw": 900, "kva": 3000}]
    result = run(tmp_path, ders=ders, time={**QUARTER_HOURS, "duration": "1h"}, **content)
    assert result.feeder["settled"].to_pylist() == [False] * 4
    assert result.summary["unsettled_steps"] == 4
    assert any("4 of 4 steps" in text and "09:00" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(("rule", "told"), [("untrained", True), ("category_b", False)])
def test_one_update_in_a_long_step_is_pointed_out(tmp_path, rule, told):
    time = {**QUARTER_HOURS, "duration": "30min", "settle": False}
    warnings = run(tmp_path, ders=STEEP, rule=rule, time=time).summary["warnings"]
    assert any("`time.settle: true`" in text for text in warnings) == told


def test_another_simulator_cannot_be_settled(tmp_path):
    from voltvar import write_federation

    mapping = ROOT / "examples" / "pandapower" / "mapping.yaml"
    path = write_study(tmp_path, time=QUARTER_HOURS, federation={"plant": str(mapping)})
    with pytest.raises(InputError, match=r"time\.settle"):
        write_federation(load_study(path), tmp_path / "out")


@pytest.mark.parametrize(
    "time",
    [
        {"start": "11:59", "duration": "2min", "step": "5s"},
        {"start": "11:48", "duration": "24min", "step": "1min"},
        {"start": "11:48", "duration": "24min", "step": "1min", "settle": True},
    ],
)
def test_both_engines_agree_inside_a_step(tmp_path, time):
    ders = [
        {**STEEP[0], "rule": "category_b", "noise_pu": 0.001},
        {"name": "other", "bus": "mid", "kw": 900},
    ]
    events = [
        {"at": "11:59:30", "der": "other", "rule": "category_a"},
        {"at": "12:00:10", "der": "other", "rule": "untrained"},
        {"at": "12:00:20", "der": "pv", "rule": "none"},
    ]
    content = {"ders": ders, "time": time, "events": events, "profiles": VARYING}
    content |= {"controls": "active", "federation": {"hosting": "per-der"}}
    local, helics = (run(tmp_path, REGULATOR + HIGH, e, **content) for e in ("local", "helics"))
    assert by_der(helics, "q_set_kvar") == pytest.approx(by_der(local, "q_set_kvar"), abs=1e-6)
    assert np.ptp(by_der(local, "q_set_kvar"), axis=0).min() > 1
