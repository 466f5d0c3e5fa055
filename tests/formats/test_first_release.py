"""What users made with release 0.1 runs unchanged.

The files in ``release_0_1`` are as that release wrote, shipped or printed them. They never change.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from federating import helics_run
from interface import command_line, python_interface
from records import cut_short

from support import by_der, cli_json
from voltvar import load_study, open_run, run_study
from voltvar.launch.addresses import free_port

RELEASED = Path(__file__).parent / "release_0_1"
INTERFACE = json.loads((RELEASED / "interface.json").read_bytes())


def takes_the_same_calls(before, now):
    """Return whether each call that suited the old parameters means the same to the new."""
    if before is None:  # an attribute
        return True
    if before == [["data", "VAR_KEYWORD"]]:  # a pydantic model lists its fields once it is used
        return all(kind in ("KEYWORD_ONLY", "VAR_KEYWORD") for _, kind, *_ in now)
    by_name = {each[0]: each for each in now}
    for position, (name, kind, *default) in enumerate(before):
        if name not in by_name or (default and by_name[name][2:] != default):
            return False
        if kind != "KEYWORD_ONLY" and now[position : position + 1] != [by_name[name]]:
            return False
        if kind != "KEYWORD_ONLY" and by_name[name][1] != kind:
            return False
        del by_name[name]
    return all(default or kind.startswith("VAR") for _, kind, *default in by_name.values())


def test_every_public_name_is_there_and_takes_the_same_calls():
    now = python_interface()
    assert [name for name in INTERFACE["python"] if name not in now] == []
    changed = [n for n, old in INTERFACE["python"].items() if not takes_the_same_calls(old, now[n])]
    assert changed == []


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_every_command_takes_the_same_arguments_and_flags(command):
    before, now = INTERFACE["commands"][command], command_line()[command]
    assert now["arguments"] == before["arguments"]
    assert {flag: now["flags"].get(flag) for flag in before["flags"]} == before["flags"]
    assert all(now["flags"][f][0] != "required" for f in now["flags"].keys() - before["flags"])


def test_a_script_finds_what_it_found(tmp_path):
    command = [sys.executable, RELEASED / "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for key, value in json.loads((RELEASED / "script.json").read_bytes()).items():
        if np.asarray(value).dtype == float:
            # Curves now act between the steps too, which corrects their cost by a little.
            tolerance = 0.02 if key == "category_b_cost" else 1e-5
            np.testing.assert_allclose(found[key], value, rtol=tolerance, err_msg=key)
        else:
            assert found[key] == value


def test_a_plugin_is_designed_and_runs_over_helics(tmp_path):
    changes = ("rule=slew_limited", "time.duration=2min", "controls=fixed", "events=[]")
    summary = cli_json(
        "run", RELEASED / "interrupted" / "study.yaml", "--out", tmp_path,
        "--plugin", RELEASED / "slew_limited_rule.py", *(f"--set={each}" for each in changes),
    )  # fmt: skip
    assert summary["cost"] == pytest.approx(1.8362e-3, rel=0.02)
    # It rises by its 246.4 kvar in 60 s.
    assert by_der(open_run(tmp_path), "q_set_kvar")[:6, 0] == pytest.approx(
        np.arange(6) * 246.4 / 12
    )


def test_an_exported_federation_runs(tmp_path):
    folder, port = shutil.copytree(RELEASED / "federation", tmp_path / "fed"), str(free_port())
    for name in ("rules", "logs", "checkpoints", "swaps"):  # git keeps no empty folder
        (folder / "results" / name).mkdir(exist_ok=True)
    python = json.dumps(shlex.quote(sys.executable))[1:-1]
    for path in folder.glob("*.json"):  # only the port and the Python are this machine's
        text = path.read_text("utf-8").replace("23404", port)
        path.write_text(text.replace('"exec": "python', f'"exec": "{python}'), "utf-8")
    helics_run(folder / "runner.json")
    run = open_run(folder / "results")
    assert (run.summary["status"], run.summary["steps"]) == ("completed", 24)
    assert run.summary["cost"] == pytest.approx(1.8084861e-3, rel=1e-4)
    assert len(run.ders) == 48
    assert (run.path / "report.html").exists()


def test_an_interrupted_run_carries_on_from_its_last_push(tmp_path):
    saved, study = (
        open_run(RELEASED / "interrupted"),
        load_study(RELEASED / "interrupted/study.yaml"),
    )
    copy = shutil.copytree(saved.path, tmp_path / "run")
    resumed = run_study(study, copy, engine="local", resume=True)
    assert np.array_equal(resumed.feeder["time_s"], 42900 + 5 * np.arange(120))
    # The last push was at step 60 of the 75 recorded. That release came within 1e-3 kvar.
    for column, tolerance in (("q_set_kvar", 1e-3), ("v_pu", 1e-6)):
        assert np.array_equal(by_der(resumed, column)[:60], by_der(saved, column)[:60])
        assert by_der(resumed, column)[:75] == pytest.approx(by_der(saved, column), abs=tolerance)
    assert 0.95 < resumed.summary["cost"] / 2.133048e-3 < 1.001  # the last design is today's
    assert [rules.version for rules in resumed.rules] == [1, 2, 3, 4, 5]
    assert (resumed.summary["pushes"], resumed.summary["swaps"]) == (5, 1)
    assert not [text for text in resumed.summary["warnings"] if "report.html" in text]

    again = run_study(
        study, cut_short(resumed, tmp_path / "again", 100), engine="local", resume=True
    )
    assert np.array_equal(by_der(again, "q_set_kvar"), by_der(resumed, "q_set_kvar"))
    assert again.journal == resumed.journal
