import json
import subprocess
import sys

import numpy as np
import pytest

from models import ONE_DER, small_study
from replay import audit
from support import ROOT, cli, cli_json, write_study
from voltvar import InputError, export_rules, load_study, open_run, run_study, validate_models


def test_the_demo_has_a_federate_for_each_der_and_a_mix_of_rules(tmp_path):
    summary = cli_json("demo", cwd=tmp_path)
    run = open_run(tmp_path / "voltvar-demo")
    assert (summary["status"], len(summary["federates"])) == ("completed", 11)
    assert summary["pushes"] >= 2
    assert len(set(run.ders["rule"].to_pylist())) == 4
    assert sum("synthetic" in warning for warning in summary["warnings"]) == 2
    audit(run)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"feeder": "gone.dss"}, "gone.dss"),
        ({"profiles": {"load": {"file": "gone.csv"}}}, "gone.csv"),
        ({"ders": [{"name": "a", "bus": "999.1", "kw": 1}]}, "no bus '999'"),
        ({"desing": {}}, "'design'"),
        ({"ders": None}, "no DERs"),
        (
            {
                "ders": [{"name": f"pv{i}", "bus": "675.1", "kw": 1} for i in range(201)],
                "federation": {"hosting": "per-der"},
            },
            "201 agent processes",
        ),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(tmp_path, content, cause):
    done = cli(
        "run",
        write_study(tmp_path, **content),
        "--out",
        tmp_path / "out",
        "--json",
        status=2,
        here=True,
    )
    assert cause in done.stderr
    assert cause in json.loads(done.stdout)["error"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "numpy"),
        (["run", "{}", "--out", "x"], "torch"),
        (["design", "{}", "--out", "x"], "torch"),
    ],
)
def test_help_and_refusals_import_nothing_slow(tmp_path, arguments, unwanted):
    study = write_study(tmp_path, ders=[{"name": "a", "bus": "999.1", "kw": 1}])
    line = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "voltvar",
        *(a.format(study) for a in arguments),
    ]
    imports = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path).stderr.split()
    assert "typer" in imports
    assert unwanted not in imports


def test_results_are_overwritten_only_when_asked_and_nothing_else_ever(tmp_path):
    study, out = write_study(tmp_path, rule="none"), tmp_path / "out"
    run_study(study, out, engine="local")
    (out / "mine.txt").write_text("keep")
    with pytest.raises(InputError, match="--overwrite"):
        run_study(study, out, engine="local")
    again = run_study(out / "study.yaml", out, engine="local", overwrite=True)
    assert (again.summary["steps"], (out / "mine.txt").read_text()) == (120, "keep")
    assert load_study(out / "study.yaml") == load_study(study)
    with pytest.raises(InputError, match=r"study\.yaml, which voltvar did not write"):
        run_study(out / "study.yaml", tmp_path, engine="local", overwrite=True)


def test_one_command_never_overwrites_the_results_of_another(tmp_path):
    study, out = write_study(tmp_path, rule="category_a"), tmp_path / "out"
    run_study(study, out, engine="local")
    for _ in range(2):
        export_rules(out / "rules" / "0001.json", out, format="opendss", overwrite=True)
    with pytest.raises(InputError, match=r"which `voltvar run` wrote"):
        validate_models(study, out, overwrite=True)
    assert (len(open_run(out).rules), (out / "voltvar.dss").exists()) == (2, True)


@pytest.mark.parametrize("changed", ["master.dss", "load.csv"])
def test_a_run_does_not_resume_on_other_files(tmp_path, changed):
    (tmp_path / "load.csv").write_text("time,kW\n11:50,600\n12:00,600\n12:10,600\n")
    study = small_study(tmp_path, ders=ONE_DER, profiles={"load": "load.csv"})
    run_study(study, tmp_path / "out", engine="local")
    (tmp_path / changed).write_text((tmp_path / changed).read_text().replace("600", "700"))
    with pytest.raises(InputError, match="has changed"):
        run_study(study, tmp_path / "out", engine="local", resume=True)


def test_thinning_keeps_the_summary(tmp_path):
    full, thin = (
        run_study(
            write_study(tmp_path, rule="untrained", output={"every_steps": n}),
            tmp_path / str(n),
            engine="local",
        )
        for n in (1, 10)
    )
    assert len(thin.ders) == len(full.ders) / 10
    assert thin.feeder.equals(full.feeder)


def test_design_then_check_then_export(tmp_path):
    study, rules, problem = write_study(tmp_path), tmp_path / "rules.json", tmp_path / "p.npz"
    made = cli_json(
        "design",
        study,
        "--out",
        rules,
        "--rule",
        "curve",
        "--at",
        "13:00",
        "--save-problem",
        problem,
        here=True,
    )
    assert made == json.loads(rules.read_text())
    assert made["from_s"] == 13 * 3600
    assert made["floor"] <= made["cost"] < made["cost_no_control"]
    assert np.load(problem)["v0"].shape == (20, 17)
    assert cli_json("check", problem, rules, here=True)["verdict"] == "proven"
    assert (
        len(
            cli_json("export", rules, "--format", "epri", "--out", tmp_path / "epri", here=True)[
                "files"
            ]
        )
        == 9
    )

    for entry in made["ders"]:
        entry["droop_pu_per_kvar"] /= 100
    rules.write_text(json.dumps(made))
    assert cli_json("check", study, rules, status=1, here=True)["verdict"] == "unstable"
    assert "--overwrite" in cli("design", problem, "--out", rules, status=2, here=True).stderr


def test_a_problem_with_nan_exits_2(tmp_path):
    arrays = {
        "x": [[np.nan]],
        "v0": [[1.0]],
        "der_rows": [0],
        "kvar_max": [1.0],
        "der_names": ["a"],
    }
    np.savez(tmp_path / "p.npz", **arrays)
    assert (
        "p.npz" in cli("design", tmp_path / "p.npz", "--out", tmp_path / "r.json", status=2).stderr
    )


def test_inspect_a_master_file_as_it_is_written():
    found = cli_json("inspect", ROOT / "feeders/ieee13.dss", here=True)
    assert (found["nodes"], found["loads"], found["ders"], found["load_kw"]) == (38, 15, 0, 3466)
    assert "no DERs" in " ".join(found["warnings"])
