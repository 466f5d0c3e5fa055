import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from replay import audit
from support import by_der, write_study
from voltvar import RuleSet, load_study, run_study
from voltvar.rules import DerRule
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.agents.random_streams import RandomStreams
from voltvar.simulation.messages import encode
from voltvar.simulation.setup.plan import AgentSpec, Plan


def local(tmp_path, *overrides, out="out", **content):
    study = load_study(write_study(tmp_path, **{"rule": "untrained", **content}), overrides)
    return run_study(study, tmp_path / out, engine="local")


def test_chance_is_normal_and_independent_between_ders_and_steps():
    chance = RandomStreams(0, "noise", ["a", "b"])
    draws = np.array([chance.normal(step) for step in range(4000)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.05
    assert abs(np.corrcoef(draws[1:, 0], draws[:-1, 0])[0, 1]) < 0.05


def test_noise_is_seeded_and_only_where_asked(tmp_path):
    def noise(seed, out):
        run = local(tmp_path, "ders.0.noise_pu=0.002", seed=seed, out=out)
        audit(run)
        return by_der(run, "v_seen_pu") - by_der(run, "v_pu")

    first = noise(1, "a")
    assert first[:, 0].std() == pytest.approx(0.002, rel=0.2)
    assert not first[:, 1:].any()
    assert np.array_equal(first, noise(1, "b"))
    assert abs(first - noise(2, "c")).max() > 0.002


@pytest.mark.parametrize("rule", ["untrained", "accelerated"])
def test_the_default_step_allows_for_delay(tmp_path, rule):
    steady = {"load": 0.6, "solar": 0.5}
    run = local(tmp_path, der_defaults={"delay_steps": 3}, profiles=steady, rule=rule)
    audit(run)
    assert {rules.verdict for rules in run.rules} == {"proven"}
    assert abs(np.diff(by_der(run, "v_pu")[-10:], axis=0)).max() < 1e-4


def test_a_slow_agent_moves_only_at_its_own_period(tmp_path):
    q_set = by_der(local(tmp_path, "ders.6.update_steps=4"), "q_set_kvar")
    assert set(np.flatnonzero(np.diff(q_set[:, 6])) % 4) == {0}
    assert set(np.flatnonzero(np.diff(q_set[:, 7])) % 4) == {0, 1, 2, 3}


def test_lost_and_late_pushes(tmp_path):
    run = local(tmp_path, "ders.0.push_loss=1", "ders.1.push_delay=1min")
    assert (by_der(run, "rules_version") == 1).sum(axis=0).tolist() == [120, 72] + [60] * 7
    assert any("pv_611_3 lost the push of 12:00" in text for text in run.summary["warnings"])
    audit(run)


def test_an_inverter_trips_and_returns_from_zero(tmp_path):
    run = local(tmp_path, events=[{"at": "11:57", "der": "pv_675_1", "trip": "1min"}])
    p_kw, q_kvar = by_der(run, "p_kw")[:, 6], by_der(run, "q_kvar")[:, 6]
    assert np.flatnonzero(p_kw == 0).tolist() == list(range(24, 36))
    assert np.flatnonzero(q_kvar == 0).tolist() == [0, *range(24, 37)]
    audit(run)


def test_training_that_runs_out_of_time_leaves_safe_rules_and_says_so(tmp_path):
    run = local(tmp_path, "design.timeout=1ms", rule="accelerated")
    assert (run.summary["status"], run.summary["pushes"]) == ("completed", 1)
    warnings = " ".join(run.summary["warnings"])
    assert "safe settings" in warnings
    assert "The design for 12:00 took more than `design.timeout`" in warnings
    audit(run)


RULE = DerRule("a", "incremental", q_max_kvar=10, step_kvar_per_pu=100)
GOOD = json.loads(encode(RuleSet((replace(RULE, step_kvar_per_pu=900),), version=3)))


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"\xff{not json", "well-formed"),
        ([1, 2], "well-formed"),
        ({**GOOD, "version": 2}, "stale"),
        ({**GOOD, "ders": [{**GOOD["ders"][0], "v_ref_pu": float("nan")}]}, "v_ref_pu"),
        ({**GOOD, "ders": [{**GOOD["ders"][0], "q_max_kvar": 11}]}, "above the rating"),
        ({**GOOD, "ders": [{**GOOD["ders"][0], "name": "b"}]}, "none of these"),
    ],
)
def test_a_malformed_or_stale_push_is_refused(message, cause):
    specs = (AgentSpec("a", 10, "agents"),)
    agents = Agents(Plan(Path(), Path(), 0, 1, 5, specs, ("none", "incremental")), specs)
    agents.receive(RuleSet((RULE,), version=2))
    agents.receive(message if isinstance(message, bytes) else json.dumps(message).encode())
    decision = agents.step(np.array([0.99]), np.zeros(1), None)
    assert (decision.q_next_kvar[0], decision.rules_version[0]) == pytest.approx((1, 2))
    (notice,) = agents.take_notices()
    assert cause in notice.text
