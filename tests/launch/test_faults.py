"""Killing, stopping and starving a run. Each test ends only processes that it started."""

import contextlib
import json
import signal
import subprocess
import sys

import psutil
import pyarrow.parquet as pq
import pytest
from records import assert_same_record

from support import cli, command, wait_for, write_study
from voltvar import InputError, open_run, run_study

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
TIME = {"start": "11:55", "duration": "1h"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    # With a push, since a real-time run redesigns after any other swap at a step of its own.
    events = [{"at": "12:00", "der": "pv_675_1", "rule": "category_a"}]
    study = write_study(
        folder, rule="untrained", time=TIME, events=events, der_defaults={"noise_pu": 1e-4}
    )
    return study, run_study(study, folder / "out", engine="local")


@contextlib.contextmanager
def running(study, out, *options):
    """Yield the launcher and its children by role, once the second push is on record."""
    arguments = command("run", study, "--out", out, "--speed", 100, *options)
    with psutil.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as launcher:
        children = []
        try:
            wait_for(
                lambda: (
                    (out / "rules/0002.json").exists()
                    and len(pq.read_table(out / "feeder.parquet")) > 65
                )
            )
            children = launcher.children(recursive=True)
            roles = {c.cmdline()[3].rsplit(".", 1)[1]: c for c in children}
            yield launcher, roles
        finally:
            for process in (launcher, *children):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    # The benchmark measures how soon. This only has to tell ending from hanging.
    return wait_for(lambda: all(map(gone, processes)), timeout_s=40)


def check_resumes(study, out, whole):
    steps = open_run(out).summary["steps"]
    assert 65 < steps < 720
    assert pq.read_table(out / "ders.parquet").num_rows == 9 * steps
    assert (out / "report.html").exists()
    resumed = run_study(study, out, engine="local", resume=True)
    if [push.from_s for push in resumed.rules] == [push.from_s for push in whole.rules]:
        assert_same_record(resumed, whole)
    else:  # on a busy machine a design can be late before the kill, and the record keeps that
        assert any(" s late" in text for text in resumed.summary["warnings"])
        assert resumed.summary["cost"] == pytest.approx(whole.summary["cost"], rel=0.01)


@pytest.mark.parametrize("victim", ["feeder", "agent", "designer", "broker", "launcher"])
def test_a_killed_process_ends_the_run_which_then_resumes(victim, unbroken, tmp_path):
    study, whole = unbroken
    with running(study, tmp_path) as (launcher, roles):
        {**roles, "launcher": launcher}[victim].kill()
        assert all_gone([launcher, *roles.values()])
        errors = launcher.stderr.read()
        assert victim == "launcher" or (launcher.wait(), victim in errors.split("Error:")[1]) == (
            1,
            True,
        )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "failed"
    assert victim in summary["error"]
    check_resumes(study, tmp_path, whole)


@posix
@pytest.mark.parametrize("engine", ["helics", "local"])
def test_ctrl_c(engine, unbroken, tmp_path):
    study, whole = unbroken
    with running(study, tmp_path, "--engine", engine, "--json") as (launcher, roles):
        with pytest.raises(InputError, match="a run is writing"):
            run_study(study, tmp_path, overwrite=True)
        assert (
            "Did you mean 'curve'"
            in cli("swap", tmp_path, "pv_611_3", "curv", status=2, here=True).stderr
        )
        launcher.send_signal(signal.SIGINT)
        out, errors = launcher.communicate(timeout=60)
        assert (launcher.returncode, json.loads(out)["status"]) == (130, "interrupted")
        assert "Traceback" not in errors
        assert all_gone(roles.values())
    check_resumes(study, tmp_path, whole)


def test_a_stalled_federate_is_named(unbroken, tmp_path):
    with running(unbroken[0], tmp_path, "--set", "federation.timeout=4s") as (launcher, roles):
        listeners = [c for p in roles.values() for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listeners} == {"127.0.0.1"}
        roles["agent"].suspend()
        errors = launcher.communicate(timeout=60)[1]
        assert (launcher.returncode, "'agents' stalled" in errors) == (1, True)
        assert all_gone(roles.values())


@posix
@pytest.mark.parametrize("engine", ["helics", "local"])
def test_a_disk_that_takes_no_more(engine, tmp_path):
    import resource

    study = write_study(tmp_path, rule="none", time={"duration": "48h"}, design={"every": "1h"})
    done = subprocess.run(
        command("run", study, "--out", tmp_path / "out", "--engine", engine, "--speed", 2000),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "cannot be written" in done.stderr
    run = open_run(tmp_path / "out")
    assert run.summary["status"] == "failed"
    assert len(pq.read_table(run.path / "ders.parquet")) == 9 * run.summary["steps"] > 0
