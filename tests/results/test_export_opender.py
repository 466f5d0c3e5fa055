"""Exported files in EPRI's own model of an IEEE 1547 inverter."""

import logging

import numpy as np
import opender
import pytest

from voltvar import design_rules
from voltvar.results.export import export_rules
from voltvar.rules import DerRule, Inverter, Nameplate, Parameters, RuleSet, SafeSettings, State
from voltvar.rules.registry import rule_type

PLATE = Nameplate(221.8, 504.0, kw=450.0, bus="675.1", phases=1, nominal_v=2401.8, delta=False)


def curve(v_ref, deadband, width, q_max, plate=PLATE):
    droop = width / q_max if q_max else 0.0
    return DerRule("pv", "curve", v_ref, deadband, droop, q_max, response_s=5.0, nameplate=plate)


def fixed(kind, plate=PLATE):
    return rule_type(kind).initial(Inverter("pv", kind, plate), SafeSettings(1, 0, 0))


def seeded(seed):
    random = np.random.default_rng(seed)
    kva = round(random.uniform(3, 3000), 1)
    plate = Nameplate(0.44 * kva, kva)
    deadband = random.choice([0, 0.03, random.uniform(0, 0.03)])
    width = random.choice([0.02, 0.18 - deadband, random.uniform(0.02, 0.1)])
    q_max = plate.kvar_max * random.choice([1, random.random()])
    return curve(random.uniform(0.95, 1.05), deadband, width, q_max, plate)


RULES = {
    "steepest": curve(1.0123, 0.0, 0.02, 221.8),
    "widest": curve(0.95, 0.03, 0.15, 221.8),
    "highest": curve(1.05, 0.03, 0.02, 100.0),
    "no vars": curve(1.0, 0.01, 0.0, 0.0),
    "rating rounded below 44%": curve(0.99, 0.004, 0.02, 73.9, Nameplate(73.9, 168.0, kw=150.0)),
    "no nameplate": curve(1.0, 0.01, 0.04, 30.0, None),
    **{kind: fixed(kind) for kind in ("category_a", "category_b", "none")},
    **{f"seed {seed}": seeded(seed) for seed in range(12)},
}


def our_kvar(rule, v_pu):
    """What the agent's own law settles on: one step that is far longer than its lag."""
    zeros = np.zeros(len(v_pu))
    parameters = Parameters([rule] * len(v_pu), step_s=1e6)
    return rule_type(rule.rule).update(parameters, State(zeros + 1, zeros, zeros), v_pu, zeros)


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_opender_gives_our_vars_with_no_warning(tmp_path, caplog, monkeypatch, rule):
    check_in_opender(rule, tmp_path, caplog, monkeypatch)


@pytest.mark.parametrize("study", ["ieee13", "ieee37"])
def test_so_does_it_for_the_designers_own_curves(tmp_path, caplog, monkeypatch, study):
    for rule in design_rules(study, rule="curve").ders:
        check_in_opender(rule, tmp_path, caplog, monkeypatch)


def check_in_opender(rule, tmp_path, caplog, monkeypatch):
    caplog.clear()
    (file,) = export_rules(RuleSet((rule,)), "epri", tmp_path).files
    monkeypatch.setattr(opender.DER, "t_s", 1e5)
    with caplog.at_level(logging.WARNING):
        settings = opender.DERCommonFileFormat(file)
    assert caplog.messages == []
    der = opender.DER_PV(settings)
    v_pu = np.linspace(0.885, 1.095, 85)  # between the trip limits
    theirs = []
    for v in v_pu:
        der.update_der_input(p_dc_pu=0.5, v_pu=v, f=60)
        der.run()
        theirs.append(der.q_out_var / 1000)
    rating_kvar = rule.nameplate.kvar_max if rule.nameplate else rule.q_max_kvar
    assert theirs == pytest.approx(our_kvar(rule, v_pu), abs=1e-3 * rating_kvar)


def test_a_rating_below_the_standard_is_stated_and_said(tmp_path):
    export = export_rules(RuleSet((curve(1, 0, 0.05, 20, Nameplate(20, 100)),)), "epri", tmp_path)
    assert any("below the 44%" in warning for warning in export.warnings)
    assert opender.DERCommonFileFormat(export.files[0]).NP_Q_MAX_INJ == 20_000
