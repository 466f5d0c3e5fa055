"""Each warning on a real run that provokes it, and silence on runs that only look alike."""

import numpy as np
import pytest

from support import by_der, shared
from voltvar import load_study, run_study

# Nearly three times the largest step that is stable on the bundled feeder.
TOO_STEEP = "der_defaults.step_kvar_per_pu=12000"


@pytest.fixture
def run(tmp_path):
    def run(*overrides, study="ieee13"):
        loaded = load_study(study, ["rule=untrained", "time.duration=15min", *overrides])
        return run_study(loaded, tmp_path / "run", engine="local", overwrite=True)

    return run


def findings(run):
    """Return the warnings that come from the record, by their opening words."""
    kinds = ("Hunting", "Saturation", "Regulators pull against the inverters")
    found = {text.split(":")[0]: text for text in run.summary["warnings"]}
    return {kind: text for kind, text in found.items() if kind in kinds}


@pytest.mark.parametrize(
    "overrides",
    [
        [TOO_STEEP],
        [TOO_STEEP, "output.every_steps=2"],  # the record sees only one side of each swing
        ["der_defaults.step_kvar_per_pu=3000", "der_defaults.delay_steps=3"],
        [TOO_STEEP, "der_defaults.update_steps=30", "time.step=1s"],
    ],
    ids=["steep", "thinned", "delayed", "slow"],
)
def test_an_unstable_loop_is_told_of_hunting_and_nothing_else(run, overrides):
    found = findings(run(*overrides))
    assert list(found) == ["Hunting"]
    assert "Lower `step_kvar_per_pu`" in found["Hunting"]


def test_vars_that_follow_a_cycling_load_are_not_hunting(run, tmp_path):
    pump = tmp_path / "pump.csv"
    pump.write_text("load\n" + "".join(f"{0.4 + 0.6 * (i // 4 % 2)}\n" for i in range(400)))
    done = run(
        f"profiles.load.file={pump}",
        "profiles.load.step=5s",
        "profiles.load.unit=pu",
        "profiles.solar=0.5",
        "time.start=00:05",
    )
    assert np.ptp(by_der(done, "q_kvar")[-16:], axis=0).max() > 100
    assert "Hunting" not in findings(done)


@pytest.mark.parametrize(
    "overrides", [[], ["der_defaults.noise_pu=0.002"], ["time.step=30s", "output.every_steps=4"]]
)
def test_a_healthy_run_under_measured_clouds_has_no_finding(run, overrides):
    done = run("time.duration=3h", *overrides, study=shared("studies", "ieee13.yaml"))
    assert np.ptp(by_der(done, "q_kvar")[10:], axis=0).max() > 200
    assert not findings(done)


@pytest.mark.parametrize(("source_pu", "side"), [(1.08, "above"), (0.88, "below")])
def test_a_source_that_is_far_off_saturates_the_ders(run, source_pu, side):
    done = run(f"commands=edit vsource.source pu={source_pu}", "profiles.solar=0.5")
    found = findings(done)
    assert list(found) == ["Saturation"]
    off_pu = abs(by_der(done, "v_pu") - 1)[20:].mean(axis=0)
    assert found["Saturation"].split()[1].rstrip(",") == done.setup["ders"][off_pu.argmax()]["name"]
    assert f"pu {side} the target" in found["Saturation"]


def test_regulators_aimed_above_the_target_pull_against_integrators(run):
    done = run("controls=active", "time.duration=30min")
    text = findings(done)["Regulators pull against the inverters"]
    assert f"of {done.summary['tap_operations']} tap steps" in text
    assert "at 1.016 pu" in text  # vreg 122 V × ptratio 20 on 2,402 V


@pytest.mark.parametrize("rule", ["none", "category_a"])
def test_taps_that_follow_the_clouds_are_not_a_fight(run, rule):
    overrides = ("controls=active", "time.duration=1h", f"rule={rule}")
    done = run(*overrides, study=shared("studies", "ieee13.yaml"))
    assert done.summary["tap_operations"] >= 5
    assert not findings(done)
