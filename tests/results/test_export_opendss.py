"""Exported commands in OpenDSS's own InvControl, against the product's closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from voltvar import design_rules
from voltvar.grid.feeder import Feeder, master_file
from voltvar.grid.library import new_context
from voltvar.results.export import export_rules
from voltvar.rules import DerRule, Parameters, RuleSet, State
from voltvar.rules.registry import rule_type
from voltvar.study.loader import load_study

SUN = "irradiance=1 %cutin=0 %cutout=0"
STUDIES = {
    "line to neutral": "feeder: ieee13",
    "three-wire delta": "feeder: ieee37",
    "every connection": f"""
feeder: ieee13
commands:
  - new transformer.ct phases=1 windings=3 buses=[652.1 home.1.0 home.0.2] kvs=[2.4 0.12 0.12]
    kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
  - new pvsystem.roof phases=1 bus1=home.1.2 kv=0.208 pmpp=25 kva=25 {SUN} vmaxpu=1.5
  - new pvsystem.odd phases=3 bus1=634 kv=0.48 pmpp=200 kva=250 {SUN}
  - new storage.bank phases=1 bus1=611.3 kv=2.4 kwrated=100 kva=200 kwhrated=900 %idlingkw=0
  - set voltagebases=[115 4.16 0.48 0.208]
  - calcvoltagebases
ders:
  - {{name: roof}}
  - {{name: odd, element: PVSystem.odd}}
  - {{name: bank}}
  - {{name: wye, bus: "675", kw: 900}}
  - {{name: two phases, bus: "684", kw: 200}}
  - {{name: nodes out of order, bus: "646.2.3", kw: 300}}
  - {{name: gap in nodes, bus: "684.1.3", kw: 200}}
""",
    "three phases in delta": "feeder: ieee37\nders: [{name: big, bus: '741', kw: 1200}]",
}


def steep_curves(feeder, seed):
    random = np.random.default_rng(seed)
    return [
        DerRule(
            der.name,
            "curve",
            v_ref_pu=random.uniform(1.02, 1.04),
            deadband_pu=random.choice([0, 0.004]),
            droop_pu_per_kvar=random.uniform(0.05, 0.1) / plate.kvar_max,
            q_max_kvar=random.uniform(0.7, 1) * plate.kvar_max,
            response_s=20.0,
            nameplate=plate,
        )
        for der, plate in zip(feeder.ders, feeder.nameplates, strict=True)
    ]


def settle(feeder, rules):
    """Return the monitored voltages at no vars, and once the product's own law has settled."""
    parameters, zeros = Parameters(rules, step_s=2.0), np.zeros(len(rules))
    kw, kva = np.array([(der.kw, der.kva) for der in feeder.ders]).T
    history = []
    for _ in range(120):
        feeder.p_kw[:] = np.minimum(kw, np.sqrt(kva**2 - feeder.q_kvar**2))  # var priority
        assert feeder.solve(0.0)
        history.append(feeder.v_pu.copy())
        v_pu, state = feeder.der_voltages(feeder.v_pu), State(zeros + 1, zeros, zeros)
        feeder.q_kvar[:] = rule_type("curve").update(parameters, state, v_pu, feeder.q_kvar)
    assert history[-1] == pytest.approx(history[-2], abs=2e-6)
    return history[0], history[-1]


def solve_in_opendss(study, files, feeder):
    dss = new_context()
    dss.Basic.AllowChangeDir(False)
    for line in (
        f'redirect "{master_file(study)}"',
        *study.commands,
        "batchedit regcontrol..* enabled=no",
        *(f'redirect "{file}"' for file in files),
        "set controlmode=static tolerance=1e-7 maxiterations=100",
        "solve",
    ):
        dss.Text.Command(line)
    assert dss.Solution.Converged()
    flat = np.array(dss.Circuit.AllBusVolts())
    volts = dict(zip(dss.Circuit.AllNodeNames(), flat[0::2] + 1j * flat[1::2], strict=True))
    across = [volts[f"{b}.{m}"] - volts.get(f"{b}.{n}", 0) for b, m, n in feeder.monitored]
    assert max(dss.Circuit.AllBusMagPu()) < 1.3  # the sensing buses have a base too
    return np.abs(across) / feeder.nominal_v


def open_feeder(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text + "\ncontrols: fixed\n", encoding="utf-8")
    study = load_study(tmp_path / "study.yaml")
    return study, Feeder(study)


@pytest.mark.parametrize("text", STUDIES.values(), ids=STUDIES)
@pytest.mark.parametrize("designed", [False, True], ids=["steep", "designed"])
def test_invcontrol_settles_at_our_voltages(tmp_path, text, designed):
    study, feeder = open_feeder(tmp_path, text)
    rules = design_rules(study, rule="curve").ders if designed else steep_curves(feeder, seed=1)
    uncontrolled, ours = settle(feeder, rules)
    export = export_rules(RuleSet(tuple(rules)), "opendss", tmp_path / "out")
    # The curves must move the voltages by far more than the tolerance below.
    assert np.abs(ours - uncontrolled).max() > (1e-3 if designed else 5e-3)
    assert solve_in_opendss(study, export.files, feeder) == pytest.approx(ours, abs=1e-4)


def test_rules_without_nameplates_drive_the_pvsystems_of_their_names(tmp_path):
    command = f"new pvsystem.a$1 phases=1 bus1=675.3 kv=2.40178 pmpp=400 kva=500 {SUN}"
    study, feeder = open_feeder(tmp_path, f"feeder: ieee13\nders:\ncommands: [{command}]")
    rules = steep_curves(feeder, seed=2)
    _, ours = settle(feeder, rules)
    export = export_rules(RuleSet((replace(rules[0], nameplate=None),)), "opendss", tmp_path / "o")
    assert any("do not say where" in warning for warning in export.warnings)
    assert solve_in_opendss(study, export.files, feeder) == pytest.approx(ours, abs=1e-4)
