"""A verdict or a cost is for the law that a plugin runs, and both engines run it alike."""

from pathlib import Path

import numpy as np
import pytest

from support import ROOT, by_der, write_study
from voltvar import (
    InputError,
    RunError,
    design_rules,
    load_plugin,
    load_rules,
    load_study,
    run_study,
)
from voltvar.analysis import Problem
from voltvar.rules import RuleType, Setting, register, registry

X = np.array([[2e-4, 1e-4], [1e-4, 3e-4]])
V0 = np.array([[1.02, 1.01], [0.99, 0.98]])
PROBLEM = Problem(X, V0, X, V0, np.array([100.0, 100.0]), ("a", "b"))
SHORT = {"start": "11:59", "duration": "2min", "step": "5s"}


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    monkeypatch.setattr(registry, "_types", dict(registry._types))
    monkeypatch.setattr(registry, "_plugin_files", [])
    load_plugin(Path(__file__).with_name("plugins") / "mislabelled.py")
    load_plugin(ROOT / "examples" / "slew_limited_rule.py")


@pytest.mark.parametrize("rule", ["fifty_times", "not_off"])
def test_a_label_proves_nothing(rule):
    rules = design_rules(PROBLEM, rule=rule)
    assert (rules.verdict, rules.cost) == ("unstable", None)
    assert any("cost of these rules is not known" in text for text in rules.warnings)


def test_a_stable_plugin_is_only_simulated():
    assert design_rules(PROBLEM, rule="heavy_ball").verdict == "simulated"


@pytest.mark.parametrize("rule", ["half_absorbing", "designed_constant"])
def test_a_law_gets_its_own_cost(rule):
    rules = design_rules(PROBLEM, rule=rule)
    q_kvar = np.array([-each.q_max_kvar / 2 for each in rules.ders])
    assert rules.cost == pytest.approx(np.square(V0 + X @ q_kvar - 1).sum(axis=1).mean())
    assert rules.verdict == "simulated"
    assert "objective" not in rules.details
    assert (rule == "designed_constant") == any("not come to rest on" in w for w in rules.warnings)


@pytest.fixture
def both_engines(tmp_path):
    ders = [
        {"name": "ball", "bus": "675.1", "kw": 450, "rule": "heavy_ball"},
        {"name": "counts", "bus": "675.2", "kw": 450, "rule": "counts_on_self"},
        {"name": "limit", "bus": "675.3", "kw": 400, "rule": "export_limit"},
        {"name": "slew", "bus": "611.3", "kw": 400, "settings": {"full_swing_s": "50min"}},
        {"name": "late", "bus": "652.1", "kw": 400, "rule": "none"},
    ]
    path = write_study(
        tmp_path,
        ders=ders,
        der_defaults={"settings": {"share": 0.25, "full_swing_s": 6000}},
        rule="slew_limited",
        profiles={"load": 1, "solar": 0.8},
        time=SHORT,
        design={"every": "1min", "scenarios": 4, "iterations": 5},
        events=[{"at": "11:59:30", "der": "late", "rule": "slew_limited"}],
    )
    return [run_study(path, tmp_path / engine, engine=engine) for engine in ("local", "helics")]


def test_settings_state_and_kw_limits_are_the_same_on_both_engines(both_engines):
    local, helics = both_engines
    for column in ("q_set_kvar", "p_kw"):
        assert by_der(helics, column) == pytest.approx(by_der(local, column), abs=1e-6)
    q_kvar, p_kw = by_der(helics, "q_set_kvar"), by_der(helics, "p_kw")
    assert p_kw[:, 2] == pytest.approx([320] + [80] * 23)
    for version in (1, 2, 3):  # each push starts its memory again
        counted = q_kvar[1:, 2][by_der(helics, "rules_version")[:-1, 2] == version]
        assert counted.tolist() == list(range(11, 11 + max(len(counted), 1)))
    for der, full_swing_s in ((3, 3000), (4, 6000)):
        moves_kvar = np.abs(np.diff(q_kvar[:, der]))
        assert 0.1 < moves_kvar.max() / (0.44 * 448 * 5 / full_swing_s) <= 1 + 1e-9
    saved = load_rules(helics.path / "rules" / "0002.json")
    assert [rule.settings for rule in saved.ders[2:]] == [
        {"share": 0.25},
        {"full_swing_s": 3000},
        {"full_swing_s": 6000},
    ]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("{full_swing: 30}", "line 4, der_defaults.settings.full_swing.*\n.*'full_swing_s'"),
        ("{full_swing_s: 0}", "line 4, der_defaults.settings.full_swing_s.*\n.*above 0"),
        ("{share: lots}", "line 4, der_defaults.settings.share.*\n.*above 0 and of at most 1"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place(tmp_path, settings, words):
    path = tmp_path / "study.yaml"
    path.write_text(f"feeder: ieee13\nrule: slew_limited\nder_defaults:\n  settings: {settings}\n")
    with pytest.raises(InputError, match=words):
        load_study(path)


def test_a_setting_cannot_hide_a_built_in_one():
    class Clash(RuleType):
        name, gain = "clash", Setting(1.0)
        initial = update = None

    with pytest.raises(InputError, match="`gain`"):
        register(Clash)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("state.sen = v_pu; return q_kvar", r"`state.sen`, which is no Memory\n.*'seen'"),
        ("q_kvar + 1", "returned nothing"),
        ("return p.wdth", r"law.py, line 8: .*\n.*'width'"),
        ("return 1 if v_pu > 1 else 0", r"law.py, line 8: .*\n.*numpy.where"),
    ],
)
def test_a_mistake_in_a_law_is_named(tmp_path, body, words):
    (tmp_path / "law.py").write_text(
        "from voltvar.rules import *\n@register\nclass Law(RuleType):\n"
        "    name, width, seen = 'law', Setting(1.0), Memory()\n"
        "    def initial(self, inverter, safe):\n        return self.settings(inverter, safe)\n"
        f"    def update(self, p, state, v_pu, q_kvar):\n        {body}\n"
    )
    load_plugin(tmp_path / "law.py")
    with pytest.raises(RunError, match=words):
        design_rules(PROBLEM, rule="law")
