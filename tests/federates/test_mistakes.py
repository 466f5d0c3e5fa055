"""Common mistakes with HELICS. Each must end every process soon, and name its cause.

The time-outs are an hour, so a run that waited for one would fail the test's own limit.
"""

import json
import shlex
import subprocess
import time

import psutil
import pytest
from federating import started

from support import write_study
from voltvar import RunError, open_run, run_study, write_federation
from voltvar.launch import supervisor
from voltvar.rules import registry

PATIENT = {
    "rule": "none",
    "time": {"start": "12:00", "duration": "1min", "step": "5s"},
    "design": {"timeout": "1h"},
    "federation": {"timeout": "1h"},
}
LIMIT_S = 120  # for a busy machine. Once the processes have started, it takes a second or two.

QUITTER = """
import os, sys
from voltvar.rules import register
from voltvar.rules.incremental import Untrained

@register
class Quitter(Untrained):
    name = "quitter"

    def update(self, p, state, v_pu, q_kvar):
        if sys.argv[0].endswith("agent.py") and state.t.max() > 5:
            {exit}(0)
        return super().update(p, state, v_pu, q_kvar)
"""


def replacing(config, old, new):
    def edit(folder):
        path = folder / f"{config}.json"
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")

    return edit


def launched(study, out, edit, monkeypatch):
    """Return the error of a run under voltvar's own launcher."""
    write_configs, children = supervisor.write_configs, set(psutil.Process().children())

    def write_and_edit(folder, *arguments):
        members = write_configs(folder, *arguments)
        edit(folder)
        return members

    def check_time(progress, deadline_s=time.monotonic() + LIMIT_S):  # noqa: B008
        assert time.monotonic() < deadline_s

    monkeypatch.setattr(supervisor, "write_configs", write_and_edit)
    with pytest.raises(RunError) as raised:
        run_study(study, out, progress=check_time)
    assert set(psutil.Process().children()) <= children
    assert open_run(out).summary["error"] == str(raised.value)
    return str(raised.value)


def exported(study, out, edit, monkeypatch):
    """Return the error of an exported run."""
    written = write_federation(study, out)
    edit(out)
    summary = run_unaided(written)
    assert summary["status"] == "failed"
    return summary["error"]


def run_unaided(written):
    """Return the summary of a federation that no runner watches, once each process has ended."""
    out = written.runner.parent
    entries = json.loads(written.runner.read_bytes())["federates"]

    def start(entries):
        if entries:
            with started(shlex.split(entries[0]["exec"]), cwd=out) as process:
                start(entries[1:])
                try:
                    process.communicate(timeout=LIMIT_S)
                except subprocess.TimeoutExpired:
                    pytest.fail(f"{entries[0]['name']} did not end")

    start(entries)
    return open_run(written.results[0]).summary


both_ways = pytest.mark.parametrize("run", [launched, exported])


@both_ways
def test_a_key_that_nobody_publishes_is_named_with_the_nearest(run, tmp_path, monkeypatch):
    misspell = replacing("agents", "feeder/agents/measurements", "feeder/agents/measurments")
    error = run(write_study(tmp_path, **PATIENT), tmp_path / "out", misspell, monkeypatch)
    assert "subscribes to 'feeder/agents/measurments', which nobody publishes" in error
    assert "Did you mean 'feeder/agents/measurements'?" in error


@pytest.mark.parametrize("required", [True, False])
def test_so_is_a_key_that_another_simulator_misspells(required, tmp_path, monkeypatch):
    listener = (
        "import helics as h, sys\n"
        "info = h.helicsCreateFederateInfo()\n"
        "info.core_init = '--broker_address=' + sys.argv[1]\n"
        "grid = h.helicsCreateValueFederate('grid', info)\n"
        "flag = h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED\n"
        f"h.lib.helicsFederateSetFlagOption(grid.handle, flag, {required}, h.ffi.NULL)\n"
        "head = grid.register_subscription('feeder/head_kW')\n"
        "grid.enter_executing_mode(), grid.disconnect()"
    )
    study, guest = write_study(tmp_path, **PATIENT), ["{python}", "-c", listener, "{broker}"]
    summary = run_unaided(write_federation(study, tmp_path / "out", commands=[guest]))
    assert summary["status"] == ("failed" if required else "completed")
    said = summary["error"] if required else " ".join(summary["warnings"])
    assert "'feeder/head_kW', which nobody publishes. Did you mean 'feeder/head_kw'?" in said


@pytest.mark.parametrize(
    ("run", "exit_call"), [(launched, "os._exit"), (exported, "os._exit"), (exported, "sys.exit")]
)
def test_an_agent_that_exits_with_status_0_is_named(run, exit_call, tmp_path, monkeypatch):
    plugin = tmp_path / "quitter.py"
    plugin.write_text(QUITTER.format(exit=exit_call))
    monkeypatch.setattr(registry, "_types", dict(registry._types))
    monkeypatch.setattr(registry, "_plugin_files", [])
    registry.load_plugin(plugin)
    study = write_study(tmp_path, **{**PATIENT, "rule": "quitter"})
    error = run(study, tmp_path / "out", lambda folder: None, monkeypatch)
    assert "agents" in error and "exited in mid-run" in error
    assert "broker" not in error


@both_ways
def test_a_library_that_does_not_load_comes_with_the_remedy(run, tmp_path, monkeypatch):
    for folder, name in (
        ("lib", "libhelics.so"),
        ("lib", "libhelics.dylib"),
        ("bin", "helics.dll"),
    ):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / name).write_text("not a library")
    monkeypatch.setenv("PYHELICS_INSTALL", str(tmp_path))
    study = write_study(tmp_path, **PATIENT)
    error = run(study, tmp_path / "out", lambda folder: None, monkeypatch)
    assert "the HELICS library cannot be loaded" in error
    assert "On Windows, install the Microsoft Visual C++ Redistributable" in error


@pytest.mark.parametrize(("run", "federate"), [(launched, "feeder"), (exported, "agents")])
def test_waiting_for_the_current_time_is_refused(run, federate, tmp_path, monkeypatch):
    flag = replacing(federate, '"offset"', '"wait_for_current_time_update": true, "offset"')
    error = run(write_study(tmp_path, **PATIENT), tmp_path / "out", flag, monkeypatch)
    assert federate in error and "its config sets `wait_for_current_time_update`" in error
