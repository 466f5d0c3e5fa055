"""The guard: it stops ringing, leaves a calm loop alone, recovers, and can be replayed."""

from pathlib import Path

import numpy as np
import pytest

from models import small_study
from replay import audit, ringing_limit
from support import by_der
from voltvar import RuleSet, load_study, run_study
from voltvar.analysis.criterion import Loop, is_proven
from voltvar.rules import DerRule
from voltvar.simulation.agents import guard
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.setup.plan import AgentSpec, Plan

#: At 12:03 the load doubles, and a relay opens the stronger of two lines. No designer is told.
TWO_LINES = """
new circuit.two bus1=source basekv=12.47 pu=1 r1=0.01 x1=0.08 r0=0.01 x0=0.08
new line.strong bus1=source bus2=mid r1=0.4 x1=0.9 r0=0.4 x0=0.9 c1=0 c0=0
new line.weak bus1=source bus2=mid r1=2.4 x1=5.6 r0=2.4 x0=5.6 c1=0 c0=0
new line.spur bus1=mid bus2=end r1=0.1 x1=0.2 r0=0.1 x0=0.2 c1=0 c0=0
new loadshape.doubles npts=4 hour=[0 12.05 12.06 24] mult=[0.5 0.5 1 1]
new load.town bus1=mid kv=12.47 kw=2100 pf=0.98 daily=doubles
new relay.trips monitoredobj=line.strong phasecurve=very_inv phasetrip=50 tdphase=0.1 shots=1
"""


def two_lines(folder, *overrides, out="out", engine="local"):
    path = small_study(
        folder,
        circuit=TWO_LINES,
        controls="active",
        ders=[{"name": bus, "bus": bus, "kw": 250, "kva": 2000} for bus in ("mid", "end")],
        profiles={"solar": 1.0},
        time={"start": "12:00", "duration": "16min", "step": "5s"},
        design={"every": "10min", "scenarios": 10},
    )
    return run_study(load_study(path, overrides), folder / out, engine=engine)


def test_a_line_that_opens_is_ridden_out_recorded_and_learned(tmp_path):
    assert two_lines(tmp_path, "der_defaults.guard=false").summary["minutes_out_of_range"] > 2
    run = two_lines(tmp_path, out="guarded")
    assert run.summary["minutes_out_of_range"] <= 1
    assert np.ptp(by_der(run, "q_kvar")[-12:].sum(axis=1)) < 1
    audit(run)

    cuts = [entry for entry in run.journal if entry["kind"] == "guard"]
    assert run.summary["guard_cuts"] == len(cuts) > 0
    assert 43380 < cuts[0]["time_s"] < 43440
    assert any("guard of" in text for text in run.summary["warnings"])
    assert "Guard backed off" in (run.path / "report.html").read_text(encoding="utf-8")
    # By the reactances, (5.6 + 0.08) / (0.78 + 0.08). The push then needs no guard.
    learned = run.rules[1].details["learned"]["sensitivity_over_model"]
    assert learned["mid"] == pytest.approx(6.6, rel=0.15)
    assert (by_der(run, "guard_gain")[-1] == 1).all()


def test_both_engines_guard_and_learn_alike(tmp_path):
    faults = ("der_defaults.delay_steps=1", "ders.0.bias_pu=0.004", "ders.1.noise_pu=0.001")
    local = two_lines(tmp_path, *faults)
    federated = two_lines(tmp_path, *faults, "federation.hosting=per-der", out="h", engine="helics")
    assert by_der(local, "guard_gain").min() < 1
    audit(local)
    for column in ("guard_gain", "q_kvar"):
        np.testing.assert_allclose(by_der(federated, column), by_der(local, column), atol=1e-6)


@pytest.mark.parametrize(("asked", "acts"), [((), False), (("der_defaults.guard=true",), True)])
def test_a_step_that_the_study_fixes_is_guarded_only_if_asked(tmp_path, asked, acts):
    run = two_lines(tmp_path, "der_defaults.step_kvar_per_pu=40000", "time.duration=5min", *asked)
    assert (run.summary["guard_cuts"] > 0) == acts


def random_fleet(seed, delay_steps, beta_max, update_steps=1):
    """Return a radial feeder's X, and rules with the default design's proven margin of 1.2."""
    random = np.random.default_rng(seed)
    count = random.integers(2, 7)
    paths = np.eye(count)
    for bus in range(1, count):
        paths[bus] += paths[random.integers(bus)]
    x = paths * [random.uniform(1, 3), *random.uniform(0.1, 1, count - 1)] @ paths.T
    q_max_kvar = random.uniform(100, 500, count)
    x *= random.uniform(0.01, 0.03) / (x @ q_max_kvar).max()
    for share in 2 * 0.9 ** np.arange(40):
        steps = share / x.sum(axis=1)
        rules = [
            DerRule(
                str(i), "accelerated", q_max_kvar=q_max_kvar[i], step_kvar_per_pu=steps[i],
                beta_max=beta_max, delay_steps=delay_steps, update_steps=update_steps,
            )
            for i in range(count)
        ]  # fmt: skip
        loop = Loop.of(x, rules, 5.0)
        if is_proven(loop, 1.2, loop.key_angles()):
            break
    return x, rules, q_max_kvar


def stepped(x, rules, times, v0_pu, *, guarded=True, noise_pu=0.0):
    """Run agents on ``v = times · X q + v0``. Return each step's voltages, vars and gains."""
    specs = [AgentSpec(r.name, r.q_max_kvar, "a", noise_pu, guard=guarded) for r in rules]
    plan = Plan(Path(), Path(), 0.0, 5.0, len(times), tuple(specs), ("none", "accelerated"))
    agents, q_kvar, rows = Agents(plan, specs), np.zeros(len(x)), []
    agents.receive(RuleSet(tuple(rules), version=1, from_s=0.0))
    for factor, base_pu in zip(times, v0_pu, strict=True):
        v_pu = factor * x @ q_kvar + base_pu
        decision = agents.step(v_pu, q_kvar, None)
        q_kvar, gain = decision.q_next_kvar, decision.guard_gain
        rows.append((v_pu, q_kvar, np.ones(len(x)) if gain is None else gain))
    return np.array(rows).transpose(1, 0, 2)


@pytest.mark.parametrize("beta_max", [0.0, 0.5])
@pytest.mark.parametrize("delay_steps", [0, 1, 2])
def test_random_jumps_in_gain_are_back_in_range_within_a_minute_and_rest(delay_steps, beta_max):
    for seed in range(8):
        x, rules, q_max_kvar = random_fleet(seed, delay_steps, beta_max)
        random = np.random.default_rng([seed, 1])
        times = np.where(np.arange(240) < 40, 1.0, random.uniform(2, 10))
        wanted_kvar = np.outer(np.where(times > 1, 0.15, 0.05), q_max_kvar)
        v0_pu = 1 - times[:, None] * wanted_kvar @ x.T
        v_pu, q_kvar, _ = stepped(x, rules, times, v0_pu)
        assert (abs(v_pu - 1).max(axis=1) > 0.05).sum() <= 12, seed
        assert abs(np.diff(q_kvar[-60:] / q_max_kvar, axis=0)).max() < 0.005, seed
        unguarded_kvar = stepped(x, rules, times[:100], v0_pu[:100], guarded=False)[1]
        assert np.ptp(unguarded_kvar[-20:] / q_max_kvar, axis=0).max() > 0.5


def test_it_watches_a_rule_that_updates_less_often():
    x, rules, q_max_kvar = random_fleet(0, 0, 0.0, update_steps=3)
    times = np.where(np.arange(300) < 40, 1.0, 5.0)
    q_kvar = stepped(x, rules, times, 1 - np.outer(times, 0.1 * x @ q_max_kvar))[1]
    moves = np.diff(q_kvar[-60:] / q_max_kvar, axis=0)
    assert (abs(moves).sum(axis=0) - abs(moves.sum(axis=0))).max() < 0.005  # none there and back


def test_it_recovers_when_the_grid_does():
    x, rules, q_max_kvar = random_fleet(1, 0, 0.3)
    times = np.repeat([1.0, 6.0, 1.0], [40, 100, 260])
    load = 0.3 + 0.3 * np.sin(np.arange(400) / 3) * (np.arange(400) > 200)
    gain = stepped(x, rules, times, 1 - np.outer(load, x @ q_max_kvar))[2]
    assert gain[139].max() < 0.3
    assert (gain[-1] == 1).all()


@pytest.mark.parametrize("delay_steps", [0, 2])
@pytest.mark.parametrize("noise_pu", [0.0, 0.005])
def test_clouds_and_noise_leave_every_setpoint_as_it_was(delay_steps, noise_pu):
    x, rules, _ = random_fleet(2, delay_steps, 0.3)
    shade = np.random.default_rng(0).integers(2, size=50).repeat(12)
    cloud_pu = 0.04 * np.convolve(shade - 0.5, np.ones(3) / 3, "same")
    case = x, rules, np.ones(600), 1 + np.outer(cloud_pu, x[0] / x[0].max())
    guarded, unguarded = (stepped(*case, guarded=on, noise_pu=noise_pu) for on in (True, False))
    assert np.array_equal(guarded, unguarded)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_the_limit_is_where_a_root_of_the_loop_leaves_the_unit_circle(delay):
    steps, droops, betas = np.random.default_rng(delay).uniform(0, [[5e3], [1e-4], [0.9]], (3, 5))
    expected = [ringing_limit(*each, delay) for each in zip(steps, droops, betas, strict=True)]
    np.testing.assert_allclose(guard.ringing_limit(steps, droops, betas, delay), expected, 1e-6)


@pytest.mark.parametrize(("swing_kvar", "cuts"), [(0.02, False), (0.2, True)])
def test_a_flicker_at_the_var_limit_is_no_ringing(swing_kvar, cuts):
    watcher = guard.Guard(np.array([True]))
    watcher.adopt([DerRule("a", "incremental", q_max_kvar=4, step_kvar_per_pu=70)])
    for step in range(80):
        off_limit_kvar = np.array([swing_kvar * (step % 2)])
        watcher.watch(step, 1 + 0.04 * off_limit_kvar, off_limit_kvar - 4, None)
    assert (watcher.gain is not None) == cuts
