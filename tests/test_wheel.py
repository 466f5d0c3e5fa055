"""The built wheel, in an environment of its own, used from another folder."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support import ROOT


def test_the_wheel_holds_all_that_the_commands_need(tmp_path):
    source, work = tmp_path / "source", tmp_path / "my work"
    ignore = shutil.ignore_patterns(
        ".*", "build", "tests", "*.egg-info", "__pycache__", "voltvar-demo*"
    )
    shutil.copytree(ROOT, source, ignore=ignore)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    shutil.rmtree(source)

    home = tmp_path / "env"
    venv.create(home, symlinks=os.name != "nt")  # a copy of conda's Python loses its libraries
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    (wheel,) = tmp_path.glob("voltvar-*.whl")
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    # The dependencies are borrowed by path, which leaves out this checkout's editable install.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = subprocess.check_output(
        [python, "-c", "import voltvar; print(voltvar.__file__)"], cwd=home
    )
    assert Path(os.fsdecode(where.strip())).is_relative_to(home)

    def voltvar(*arguments):
        line = [shutil.which("voltvar", path=paths["scripts"]), *arguments, "--json"]
        return json.loads(subprocess.check_output(line, cwd=work))

    work.mkdir()
    shutil.copy(ROOT / "feeders" / "ieee37.dss", work)
    brief = ("time.duration=1min", "events=[]", "federation.hosting=pooled")
    assert voltvar("demo", *(f"--set={each}" for each in brief))["status"] == "completed"
    assert voltvar("init", "ieee37.dss", "--out", "study.yaml")["ders"] == 12
    quick = ["study.yaml", "--set", "time.duration=5min", "--set", "rule=untrained"]
    assert voltvar("validate", *quick, "--out", "v")["models"]["flat"]["max_error_pu"] > 0
    assert (
        len(voltvar("compare", *quick, "--out", "c", "--rules", "none,untrained")["results"]) == 2
    )
    assert all(
        (work / name / "report.html").stat().st_size > 1e6 for name in ("voltvar-demo", "v", "c")
    )
