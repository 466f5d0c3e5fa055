import json

import pytest

from voltvar import InputError, load_plugin, load_rules

ENTRY = {
    "name": "pv_a",
    "rule": "accelerated",
    "v_ref_pu": 1.002,
    "deadband_pu": 0.0,
    "droop_pu_per_kvar": 1.1e-6,
    "q_max_kvar": 221.8,
    "step_kvar_per_pu": 2900.0,
}


def written(tmp_path, content):
    path = tmp_path / "rules.json"
    path.write_text(json.dumps(content), encoding="utf-8-sig")
    return path


def test_optional_keys_take_their_defaults_and_survive_a_round_trip(tmp_path):
    curve = {**ENTRY, "name": "pv_b", "rule": "curve"}
    rules = load_rules(written(tmp_path, {"format": 1, "version": 2, "ders": [ENTRY, curve]}))
    assert [(r.beta_max, r.response_s, r.delay_steps) for r in rules.ders] == [
        (0.3, 0, 0),
        (0, 5, 0),
    ]
    rules.save(tmp_path / "again.json")
    assert load_rules(tmp_path / "again.json") == rules


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v_ref_pu": 1.2}, "0.95 to 1.05"),
        ({"droop_pu_per_kvar": float("nan")}, "droop_pu_per_kvar"),
        ({"q_max_kvar": "many"}, "q_max_kvar"),
        ({"step_kvar_per_pu": None}, "missing"),
        ({"delay_steps": 0.5}, "whole"),
        ({"rule": "acelerated"}, "Did you mean 'accelerated'"),
        ({"rule": "curve", "droop_pu_per_kvar": 0}, "above 0"),
    ],
)
def test_a_bad_entry_names_the_file_the_der_and_the_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"(?s)rules\.json, DER pv_a.*{cause}"):
        load_rules(written(tmp_path, {"ders": [{**ENTRY, **change}]}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [([], "no list"), ({"format": 2, "ders": [ENTRY]}, "Upgrade"), ({"ders": [ENTRY] * 2}, "two")],
)
def test_a_bad_file_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load_rules(written(tmp_path, content))


@pytest.mark.parametrize(
    ("code", "cause"), [("x = 1", "registers no rule type"), ("\n1 / 0", "line 2.*ZeroDivision")]
)
def test_a_bad_plugin_is_refused(tmp_path, code, cause):
    (tmp_path / "plugin.py").write_text(code)
    with pytest.raises(InputError, match=cause):
        load_plugin(tmp_path / "plugin.py")
