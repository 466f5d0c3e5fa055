"""Helpers for tests that start federations with HELICS's own runner."""

import contextlib
import subprocess
import sys

import psutil

#: A short study that still trains, pushes, swaps and draws noise.
EVENTFUL = {
    "time": {"start": "11:58:30", "duration": "3min", "step": "5s"},
    "design": {"every": "2min", "scenarios": 8, "iterations": 10, "dynamics": False},
    "der_defaults": {"noise_pu": 1e-4},
    "events": [{"at": "12:01", "der": "pv_675_1", "rule": "category_b"}],
}


def runner_command(runner, *options):
    return [sys.executable, "-m", "helics.cli", "run", "--path", str(runner), *options]


@contextlib.contextmanager
def started(command, **options):
    """Yield a process, and end it and its descendants if the test leaves them running."""
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    with subprocess.Popen([*map(str, command)], **output, errors="replace", **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()


def finish(process, status=0):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == status, output
    return output


def helics_run(runner, *options, status=0):
    with started(runner_command(runner, *options)) as process:
        return finish(process, status)
