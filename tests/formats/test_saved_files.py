"""Files that a release wrote. Every later release must open them, so they never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml

import voltvar
from replay import audit
from support import by_der
from voltvar.analysis import load_problem
from voltvar.simulation.setup.plan import Plan
from voltvar.study.mapping import load_mapping

FIRST = Path(__file__).parent / "1"


def holds(now, saved):
    """Return whether everything that was saved is still there. More may have been added."""
    if isinstance(saved, dict):
        return all(key in now and holds(now[key], value) for key, value in saved.items())
    if isinstance(saved, list):
        return len(now) == len(saved) and all(map(holds, now, saved))
    return now == saved


def test_each_file_carries_its_version():
    readers = {
        ".json": lambda path: json.loads(path.read_bytes())["format"],
        ".yaml": lambda path: yaml.safe_load(path.read_bytes())["format"],
        ".npz": lambda path: np.load(path)["format"],
        ".parquet": lambda path: pq.read_schema(path).metadata[b"voltvar_format"],
    }
    files = [path for path in FIRST.rglob("*") if path.is_file() and path.suffix != ".jsonl"]
    assert {int(readers[path.suffix](path)) for path in files} == {1}


def test_rules_and_their_problem():
    rules, problem = voltvar.load_rules(FIRST / "rules.json"), load_problem(FIRST / "problem.npz")
    assert holds(rules.to_dict(), json.loads((FIRST / "rules.json").read_bytes()))
    assert np.array_equal(problem.x, np.load(FIRST / "problem.npz")["x"])
    assert voltvar.check_stability(problem, rules).verdict == "proven"


def test_a_study_gives_the_run_that_it_gave(tmp_path):
    saved = voltvar.open_run(FIRST / "run")
    again = voltvar.run_study(FIRST / "run" / "study.yaml", tmp_path, engine="local")
    assert holds(
        *(yaml.safe_load((run.path / "study.yaml").read_bytes()) for run in (again, saved))
    )
    # That release held the curve's voltage for the whole 10 s step, so only its way there differs.
    now, then = by_der(again, "q_set_kvar"), by_der(saved, "q_set_kvar")
    assert now == pytest.approx(then, abs=0.5)
    assert now[-1] == pytest.approx(then[-1], abs=0.01)


def test_a_run_folder_opens_and_resumes(tmp_path):
    saved = voltvar.open_run(FIRST / "run")
    assert (saved.summary["steps"], len(saved.ders), len(saved.feeder)) == (12, 24, 12)
    assert [entry["kind"] for entry in saved.journal] == ["push", "swap", "push"]
    audit(saved)
    copy = shutil.copytree(saved.path, tmp_path / "run")
    (copy / "summary.json").unlink()
    resumed = voltvar.run_study(copy / "study.yaml", copy, engine="local", resume=True)
    assert resumed.summary["cost"] == pytest.approx(saved.summary["cost"], rel=1e-4)
    assert (copy / "logs").is_dir()


@pytest.mark.parametrize("kind", ["run", "validation", "comparison"])
def test_each_kind_of_folder_gets_its_page(kind, tmp_path):
    page = voltvar.write_report(shutil.copytree(FIRST / kind, tmp_path / kind))
    assert "kept" in page.read_text(encoding="utf-8").split("</title>")[0]


def test_a_plan_and_a_mapping():
    plan = Plan.load(FIRST / "plan.json")
    assert (plan.steps, plan.hosts(), plan.out) == (12, {"agents": [0, 1]}, FIRST / "results")
    saved = yaml.safe_load((FIRST / "mapping.yaml").read_bytes())
    assert load_mapping(FIRST / "mapping.yaml").voltages.key == saved["voltages"]["key"]
