"""Exported settings: what is refused, what is said, and that names stay text."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from voltvar.errors import InputError
from voltvar.results.csv_file import write_csv
from voltvar.results.export import export_rules
from voltvar.rules import DerRule, Nameplate, RuleSet

PLATE = Nameplate(44.0, 100.0, kw=90.0, bus="b.1", phases=1, nominal_v=2400.0, delta=False)
CURVE = DerRule("pv", "curve", 1.01, 0.01, 0.001, 40.0, response_s=5.0, nameplate=PLATE)
INCREMENTAL = replace(CURVE, name="inc", rule="accelerated", step_kvar_per_pu=900.0, beta_max=0.3)
CURVE_FORMATS = ("epri", "opendss", "sunspec")
HOSTILE = [
    "=1+1",
    "<img src=x>",
    "../../up",
    "CON",
    "a\nclear",
    'x" kw=1',
    "PV",
    "pv",
    "日本",
    "@a",
]


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("format", CURVE_FORMATS)
def test_incremental_rules_are_refused_with_the_reason(tmp_path, format):
    with pytest.raises(InputError, match=r"(?s)accelerated.*no such memory.*--rule curve"):
        export_rules(RuleSet((INCREMENTAL,)), format, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("format", CURVE_FORMATS)
def test_a_mixed_fleet_names_what_it_leaves_out(tmp_path, format):
    export = export_rules(RuleSet((CURVE, INCREMENTAL)), format, tmp_path)
    assert any("No curve is written for inc" in warning for warning in export.warnings)
    assert not any("inc" in file.name for file in export.files)
    assert not any("voltvar_inc" in file.read_text() for file in export.files)


@pytest.mark.parametrize("format", CURVE_FORMATS)
def test_a_sound_curve_has_no_warning_and_a_doubtful_one_says_why(tmp_path, format):
    def said(rule, **more):
        return " ".join(export_rules(RuleSet((rule,), **more), format, tmp_path).warnings)

    assert said(CURVE) == ""
    assert "unstable" in said(CURVE, verdict="unstable")
    assert "no nameplate" in said(replace(CURVE, nameplate=None))
    assert "outside IEEE 1547" in said(replace(CURVE, droop_pu_per_kvar=1e-4))
    assert "levels off" in said(replace(CURVE, q_max_kvar=60.0))


def test_csv_holds_every_rule_type(tmp_path):
    (file,) = export_rules(
        RuleSet((CURVE, INCREMENTAL, DerRule("z", "none"))), "csv", tmp_path
    ).files
    curve, incremental, off = read_rows(file)
    assert (curve["v_ref_pu"], curve["bus"], curve["kva"]) == ("1.01", "b.1", "100.0")
    assert (incremental["step_kvar_per_pu"], incremental["beta_max"]) == ("900.0", "0.3")
    assert (off["rule"], off["kva"]) == ("none", "")


def test_sunspec_registers_hold_the_curve(tmp_path):
    export_rules(RuleSet((CURVE,)), "sunspec", tmp_path)
    (model,) = json.loads((tmp_path / "pv.json").read_text())["models"]
    adopted = model["Crv"][model["AdptCrvReq"] - 1]
    assert (model["ID"], model["L"], model["Ena"], adopted["ReadOnly"]) == (705, 49, 1, 0)
    assert adopted["DeptRef"] == 3  # percent of the VA rating
    assert adopted["RspTms"] * 10 ** model["RspTms_SF"] == 5
    volts = [point["V"] * 10 ** model["V_SF"] for point in adopted["Pt"]]
    shares = [point["Var"] * 10 ** model["DeptRef_SF"] for point in adopted["Pt"]]
    assert volts == pytest.approx([96, 100, 102, 106])
    assert shares == pytest.approx([40, 0, 0, -40])


@pytest.mark.parametrize("format", [*CURVE_FORMATS, "csv"])
def test_hostile_names_stay_text(tmp_path, format):
    rules = RuleSet(tuple(replace(CURVE, name=name) for name in HOSTILE))
    export = export_rules(rules, format, tmp_path / "a" / "out")
    assert {file for file in tmp_path.rglob("*") if file.is_file()} == set(export.files)
    assert {file.parent.name for file in export.files} == {"out"}
    assert len({file.name.lower() for file in export.files}) == len(export.files)
    assert "con" not in {file.stem.lower() for file in export.files}
    for file in export.files:
        if file.suffix == ".csv":
            assert not any(c[:1] in ("=", "@") for row in read_rows(file) for c in row.values())
        elif file.suffix == ".dss":
            verbs = {line.split()[0] for line in file.read_text().splitlines() if line}
            assert verbs <= {"!", "~", "Set", "New", "Edit"}
            assert "<img" not in file.read_text()
    if format == "epri":
        assert len(export.files) == len(HOSTILE)


@pytest.mark.parametrize(
    "plate",
    [
        replace(PLATE, element='PVSystem.a" kva=1'),
        replace(PLATE, element="PVSystem.a\nclear"),
        replace(PLATE, bus="b.1 kv=0"),
        replace(PLATE, bus="b]\nclear"),
    ],
)
def test_text_that_would_become_a_command_is_refused(tmp_path, plate):
    with pytest.raises(InputError, match="cannot stand in an OpenDSS command"):
        export_rules(RuleSet((replace(CURVE, nameplate=plate),)), "opendss", tmp_path)


def test_a_file_in_the_way_is_bad_input(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        export_rules(RuleSet((CURVE,)), "csv", tmp_path / "out")


def test_csv_cells_never_start_a_formula_and_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", " +1", "-x", "a;=1", "é", -1.5, np.float64(2.5), np.nan, None, np.bool_(True)]
    write_csv(tmp_path / "t.csv", [str(i) for i in range(len(cells))], [cells])
    (row,) = read_rows(tmp_path / "t.csv")
    expected = ["'=1+1", "' +1", "'-x", "a;'=1", "é", "-1.5", "2.5", "", "", "true"]
    assert list(row.values()) == expected
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
