"""Helpers for all tests."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from voltvar.cli import app
from voltvar.rules import registry

ROOT = Path(__file__).resolve().parent.parent


def shared(*parts):
    """Return a path in the reference data that sits beside the project, or skip the test."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {folder}")
        pytest.skip("needs the reference data in ../shared")
    return folder.joinpath(*parts)


@contextlib.contextmanager
def own_rule_types():
    """Forget, after the block, the plugins that were loaded in it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "_types", dict(registry._types))
        patch.setattr(registry, "_plugin_files", list(registry._plugin_files))
        yield


def command(*arguments):
    return [sys.executable, "-m", "voltvar", *map(str, arguments)]


def cli(*arguments, status=0, cwd=None, here=False):
    """Run the command line, and check its exit status.

    It has a process of its own, unless ``here`` saves the seconds that its imports take.
    """
    if here:
        with own_rule_types(), contextlib.chdir(cwd or "."):
            found = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        done = subprocess.CompletedProcess(arguments, found.exit_code, found.stdout, found.stderr)
    else:
        done = subprocess.run(
            command(*arguments), capture_output=True, text=True, cwd=cwd, timeout=600
        )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def write_study(folder, name="study.yaml", **content):
    """Write a study, by default ten minutes on the bundled IEEE 13 with a push in the middle."""
    defaults = {
        "feeder": "ieee13",
        "controls": "fixed",
        "time": {"start": "11:55", "duration": "10min", "step": "5s"},
        "design": {"every": "5min", "scenarios": 20},
    }
    path = Path(folder) / name
    path.write_text(yaml.safe_dump({**defaults, **content}), encoding="utf-8")
    return path


def by_der(run, column):
    """Return a column of a run's DER table as steps × DERs."""
    values = run.ders[column].to_numpy(zero_copy_only=False)
    return values.reshape(-1, len(run.setup["ders"]))


def wait_for(condition, timeout_s=180):
    """Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return value
