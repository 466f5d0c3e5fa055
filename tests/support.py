"""Helpers for all tests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def shared(*parts):
    """Return a path in the reference data that sits beside the project, or skip the test."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {folder}")
        pytest.skip("needs the reference data in ../shared")
    return folder.joinpath(*parts)


def command(*arguments):
    return [sys.executable, "-m", "voltvar", *map(str, arguments)]


def cli(*arguments, status=0, cwd=None):
    """Run the command line in a process of its own, and check its exit status."""
    done = subprocess.run(
        command(*arguments), capture_output=True, encoding="utf-8", cwd=cwd, timeout=600
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
