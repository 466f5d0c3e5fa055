"""What the designer learns: sensitivities from closed-loop data, biases and noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

from models import small_study
from support import by_der
from voltvar import InputError, design_rules, load_study, run_study, validate_models
from voltvar.matrices import MatrixFree
from voltvar.simulation.designer.history import History, Window, is_sent
from voltvar.simulation.designer.sensitivity import learn_correction
from voltvar.simulation.designer.sensors import SensorSums

STEPS = 700
PATHS = np.tril(np.ones((4, 4)))


def chain(main_line):
    """Return X for four DERs in a row, behind a main line of this relative length."""
    return 2e-5 * PATHS * [3 * main_line, 1, 1, 1] @ PATHS.T


def load_pu(kind, random):
    draws = random.normal(size=(STEPS, 4))
    minutes = np.arange(0, STEPS + 12, 12)
    shapes = {
        "wandering": 0.1 * draws.cumsum(axis=0),
        "drifting": 0.02 * lfilter([1], [1, -1.9, 0.9], draws, axis=0),
        "white": draws,
        "held": draws.repeat(12, axis=0)[:STEPS],
        "interpolated": np.transpose(
            [np.interp(range(STEPS), minutes, each[: len(minutes)]) for each in draws.T]
        ),
    }
    return 20 * shapes[kind] @ chain(1).T


def closed_loop(kind, seed, *, sun=True):
    """Return what is measured of integrators on the true feeder."""
    random, x = np.random.default_rng(seed), chain(1)
    p_kw = sun * 10 * lfilter([1], [1, -0.98], random.normal(size=(STEPS, 4)), axis=0)
    v0_pu = 1 + load_pu(kind, random) + 0.7 * p_kw @ x.T
    q_kvar, v_pu = np.zeros((STEPS + 1, 4)), np.zeros((STEPS, 4))
    for step in range(STEPS):
        v_pu[step] = x @ q_kvar[step] + v0_pu[step]
        q_kvar[step + 1] = q_kvar[step] - (v_pu[step] - 1) / x.sum(axis=1)
    steps = np.arange(float(STEPS))
    return Window(steps, v_pu, p_kw, q_kvar[:-1], np.zeros((STEPS, 0)), v_pu)


def error(x):
    return np.linalg.norm(x - chain(1), 2) / np.linalg.norm(chain(1), 2)


LOADS = ["wandering", "drifting", "white", "held", "interpolated"]


@pytest.mark.parametrize("kind", LOADS)
@pytest.mark.parametrize("sun", [False, True])
def test_a_right_model_is_left_alone(kind, sun):
    for seed in range(3):
        window = closed_loop(kind, seed, sun=sun)
        assert learn_correction(chain(1), window, window.probes, None) is None
    plain = np.linalg.lstsq(window.q_kvar - window.q_kvar.mean(axis=0), window.probes - 1)[0].T
    assert error(plain) > 0.2  # which a plain regression would not do


@pytest.mark.parametrize("kind", LOADS)
@pytest.mark.parametrize("main_line", [0.3, 2.5])
def test_a_wrong_main_line_is_found(kind, main_line):
    window, model = closed_loop(kind, 0), chain(main_line)
    correction = learn_correction(model, window, window.probes, None)
    assert error(model) > 0.5
    # A load that jumps at every step hides the vars' effect, and leaves the model much of its say.
    assert error(correction.applied(model)) < (0.4 if kind == "white" else 0.25)


def test_a_correction_is_kept_through_idle_data_and_dropped_once_the_model_is_right():
    window, model = closed_loop("held", 0), chain(2.5)
    correction = learn_correction(MatrixFree.of(model), window, window.probes, None)
    assert error(correction.applied(model)) < 0.1
    idle = Window(**{**vars(window), "q_kvar": 0 * window.q_kvar})
    assert learn_correction(model, idle, idle.probes, correction) is correction
    assert learn_correction(chain(1), window, window.probes, correction) is None


def test_thinned_telemetry_keeps_its_scenarios_evenly_spaced_and_has_bursts():
    history, steps = History(3600, 0, 0), [s for s in range(3600) if is_sent(s, 5)]
    history.add(np.array(steps, dtype=float)[:, None])
    assert set(np.diff(history.window(3600, 0).steps)) == {5}
    assert 600 < (np.diff(history.window(3600, 0, bursts=True).steps) == 1).sum() < 800


def test_bias_and_noise_are_told_apart_however_the_rows_are_batched():
    errors_pu = [0.004, 0, -0.002] + [0, 0.003, 0.003] * np.random.default_rng(0).normal(
        size=(600, 3)
    )
    rows = np.column_stack([np.arange(600), errors_pu])
    whole = SensorSums().plus(rows, 720).bias_and_noise_pu(3)
    np.testing.assert_allclose(whole, [[0.004, 0, -0.002], [0, 0.003, 0.003]], rtol=0.15)
    parts = SensorSums().plus(rows[:77], 720).plus(rows[77:], 720).bias_and_noise_pu(3)
    np.testing.assert_allclose(parts, whole, atol=1e-12)


def one_der(folder, *overrides, **content):
    """A 300 kW plant behind 4.5 ohms, under synthetic load and sun."""
    content = {
        "ders": [{"name": "pv", "bus": "end", "kw": 300, "kva": 2000}],
        "profiles": {"load": "synthetic", "solar": "synthetic"},
        "time": {"start": "12:00", "duration": "20min", "step": "5s"},
        "design": {"every": "10min", "scenarios": 10},
        "rule": "accelerated",
        **content,
    }
    return load_study(small_study(folder, **content), overrides)


def test_a_wrong_model_and_a_bias_change_the_design_until_they_are_learned(tmp_path):
    def run(out, *overrides):
        return run_study(one_der(tmp_path, *overrides), tmp_path / out, engine="local")

    faults = ("design.commands=[edit line.a length=4]", "ders.0.bias_pu=0.006")
    right, wrong, blind = (
        run("right"),
        run("wrong", *faults),
        run("blind", *faults, "design.learn=no"),
    )
    assert "learned" not in right.rules[1].details
    assert by_der(wrong, "v_pu")[0] == by_der(right, "v_pu")[0]  # the plant is the same
    np.testing.assert_allclose(by_der(wrong, "v_seen_pu") - by_der(wrong, "v_pu"), 0.006)
    learned = wrong.rules[1].details["learned"]
    assert learned["bias_pu"] == {"pv": 0.006}
    assert learned["sensitivity_over_model"]["pv"] == pytest.approx(4.5 / 10.5, rel=0.1)
    told = " ".join(wrong.summary["warnings"])
    assert "pv by +0.006 pu" in told
    assert "The model is not the feeder" in told
    off_pu = [abs(by_der(each, "v_pu")[-100:] - 1).mean() for each in (right, wrong, blind)]
    assert off_pu[1] < off_pu[0] + 2e-4
    assert off_pu[2] > 0.005


def test_a_design_takes_shorter_steps_for_noisy_sensors(tmp_path):
    quiet, noisy = (design_rules(one_der(tmp_path, f"ders.0.noise_pu={n}")) for n in (0, 0.005))
    assert noisy.ders[0].step_kvar_per_pu < 0.8 * quiet.ders[0].step_kvar_per_pu


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("edit line.nowhere length=2", r"design\.commands\[0\].*line\.nowhere"),
        ("new load.more bus1=mid kv=12.47 kw=10", r"design\.commands.*mid\.1"),
    ],
)
def test_design_commands_that_fail_or_change_what_is_measured_are_refused(tmp_path, command, said):
    study = one_der(tmp_path, commands=["edit line.b length=1"], design={"commands": command})
    with pytest.raises(InputError, match=said):
        design_rules(study)


@pytest.mark.parametrize(("response_s", "warned"), [(10, False), (0.01, True)])
def test_a_swap_to_a_standard_curve_gets_a_verdict(tmp_path, response_s, warned):
    ders = [
        {"name": "big", "bus": "end", "kw": 100, "kva": 9000, "response_s": response_s},
        {"name": "small", "bus": "mid", "kw": 100},
    ]
    events = [{"at": "12:00:20", "der": "big", "rule": "category_b"}]
    study = one_der(tmp_path, "time.duration=8min", ders=ders, events=events, rule="untrained")
    run = run_study(study, tmp_path / "out", engine="local")
    swap = run.rules[1].details["swap"]
    assert swap["ders"] == {"big": "category_b"}
    assert (swap["verdict"] == "unstable") == warned
    assert any("swap of big to category_b" in text for text in run.summary["warnings"]) == warned


def test_validate_finds_that_half_the_bound_on_the_step_leaves_a_factor_of_two(tmp_path):
    margin = validate_models(one_der(tmp_path, rule="untrained"), tmp_path / "v").summary["margin"]
    assert 1.9 < margin["proven_times"] <= margin["stable_times"] <= 2
    assert "fault level may fall by 49%" in margin["description"].replace("50%", "49%")
    assert margin["description"][:30].replace("'", "&#39;") in (
        tmp_path / "v" / "report.html"
    ).read_text("utf-8")
