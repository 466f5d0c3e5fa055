"""Federations written for `helics run`."""

import json
import shlex
import sys

import numpy as np
import opendssdirect
import psutil
import pytest
from federating import EVENTFUL, finish, helics_run, runner_command, started

from support import ROOT, by_der, cli, cli_json, wait_for, write_study
from voltvar import InputError, load_study, open_run, write_federation
from voltvar.launch.addresses import free_port
from voltvar.launch.configs import python_module

SHORT = {"time": {"start": "12:00", "duration": "1min", "step": "5s"}, "rule": "untrained"}


def test_the_stock_runner_gives_the_setpoints_of_run(tmp_path):
    study, written = write_study(tmp_path, **EVENTFUL), tmp_path / "first place"
    cli("run", study, "--out", tmp_path / "own", here=True)
    cli("federation", study, "--out", written, here=True)
    folder = written.rename(tmp_path / "Bob's runs (é)")  # the folder is free to move
    helics_run(folder / "runner.json")

    own, stock = open_run(tmp_path / "own"), open_run(folder / "results")
    assert abs(by_der(own, "q_set_kvar")).max() > 10
    assert abs(by_der(stock, "q_set_kvar") - by_der(own, "q_set_kvar")).max() < 1e-6
    assert stock.ders["rules_version"] == own.ders["rules_version"]
    summary = json.loads((stock.path / "summary.json").read_bytes())
    assert (summary["status"], summary["steps"], summary["swaps"]) == ("completed", 36, 1)
    assert summary["pushes"] == own.summary["pushes"] > 1
    assert (stock.path / "report.html").stat().st_size
    for name in summary["federates"]:
        assert (stock.path / "logs" / f"{name}.log").read_text("utf-8").endswith("done\n")
    for log in folder.glob("*.log"):
        assert "warn" not in log.read_text("utf-8").lower()

    assert "already holds results" in helics_run(folder / "runner.json", status=1)
    assert open_run(stock.path).summary == summary


def test_a_failing_agent_ends_the_others_with_its_cause(tmp_path):
    plugin = tmp_path / "fragile.py"
    plugin.write_text(
        "from voltvar.rules.incremental import Untrained\n"
        "from voltvar.rules.registry import register\n"
        "@register\n"
        "class Fragile(Untrained):\n"
        "    name = 'fragile'\n"
        "    def update(self, p, state, v_pu, q_kvar):\n"
        "        import sys\n"
        "        if sys.argv[0].endswith('agent.py') and state.t.max() > 5:\n"
        "            raise ArithmeticError('the firmware gave up')\n"
        "        return super().update(p, state, v_pu, q_kvar)\n"
    )
    study = write_study(tmp_path, rule="fragile")
    cli("federation", study, "--out", tmp_path / "out", "--plugin", plugin, here=True)
    # With no help from the runner, as when each federate is started by hand.
    helics_run(tmp_path / "out" / "runner.json", "--no-kill-on-error", status=1)
    for name in ("feeder", "agents", "designer"):
        assert "the firmware gave up" in (tmp_path / "out" / f"{name}.log").read_text("utf-8")
    summary = json.loads((tmp_path / "out" / "results" / "summary.json").read_bytes())
    assert (summary["status"], summary["steps"]) == ("failed", 5)
    assert "agents" in summary["error"] and "the firmware gave up" in summary["error"]


def test_two_feeders_share_a_transmission_bus(tmp_path):
    example = ROOT / "examples" / "transmission"
    guest = f'{{python}} "{example / "transmission.py"}" {{broker}} north_ south_ --steps 12'
    overrides = ("time.duration=1min", "rule=untrained", "profiles.load=1", "profiles.solar=0.5")
    written = cli_json(
        "federation", example / "north.yaml", example / "south.yaml", "--out", tmp_path,
        "--with", guest, *(word for each in overrides for word in ("--set", each)), here=True,
    )  # fmt: skip
    helics_run(written["runner"])
    north, south = map(open_run, written["results"])
    assert north.summary["status"] == south.summary["status"] == "completed"
    assert south.summary["federates"] == ["south_feeder", "south_agents", "south_designer"]

    load_pu = sum(
        run.feeder["head_kw"].to_numpy() + 1j * run.feeder["head_kvar"].to_numpy()
        for run in (north, south)
    ) / 100_000  # fmt: skip
    bus_pu = np.ones(12, dtype=complex)
    for _ in range(50):
        bus_pu = 1.02 - (0.05 + 0.4j) * np.conj(load_pu / bus_pu)
    # Each step sees the voltage that the step before it caused.
    source_pu = [1.02, *abs(bus_pu[:-1])]
    assert abs(np.diff(source_pu[:4])).min() > 5e-5  # so that a lag of one step would show
    for step in (0, 1, 2, 3, 11):
        v_pu, head_kw = _ieee13(north, step, source_pu[step])
        assert v_pu == pytest.approx(by_der(north, "v_pu")[step], abs=1e-5)
        assert head_kw == pytest.approx(north.feeder["head_kw"][step].as_py(), abs=0.1)


@pytest.mark.parametrize(
    ("key", "cause"), [("grid/v", "'grid/v' is 132.0"), ("grid/volts", "Did you mean 'grid/v'?")]
)
def test_a_bad_source_voltage_ends_every_federate(tmp_path, key, cause):
    in_kilovolts = (
        "import helics as h, sys\n"
        "info = h.helicsCreateFederateInfo()\n"
        "info.core_init = '--broker_address=' + sys.argv[1]\n"
        "grid = h.helicsCreateValueFederate('grid', info)\n"
        "voltage = grid.register_publication('v', 'double')\n"
        "grid.enter_initializing_mode(), voltage.publish(132.0)\n"
        "grid.enter_executing_mode(), grid.disconnect()"
    )
    study = write_study(tmp_path, **SHORT, federation={"transmission": {"voltage_key": key}})
    guest = ["{python}", "-c", in_kilovolts, "{broker}"]
    written = write_federation(study, tmp_path / "out", commands=[guest])
    helics_run(written.runner, "--no-kill-on-error", status=1)
    assert cause in open_run(written.results[0]).summary["error"]


def _ieee13(run, step, source_pu):
    """Solve a recorded step with OpenDSS alone."""
    dss, ders = opendssdirect.NewContext(), run.setup["ders"]
    dss(f'redirect "{ROOT / "feeders" / "ieee13.dss"}"')
    dss(f"set controlmode=off tolerance=1e-8 maxiterations=100\nvsource.source.pu={source_pu}")
    for der, kw, kvar in zip(
        ders, *(by_der(run, c)[step] for c in ("p_kw", "q_kvar")), strict=True
    ):
        dss(
            f"new generator.{der['name']} phases=1 bus1={der['bus']} kv={der['nominal_v'] / 1000} "
            f"kw={kw} kvar={kvar}"
        )
    dss("solve")
    v_pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    return [v_pu[der["bus"]] for der in ders], -dss.Circuit.TotalPower()[0]


def test_a_sub_broker_joins_a_root_and_all_listen_on_loopback(tmp_path):
    root = f"127.0.0.1:{free_port()}"
    near, far = (
        load_study(write_study(tmp_path, **SHORT, federation={"prefix": prefix}))
        for prefix in ("near.", "far.")
    )
    under = write_federation(far, tmp_path / "far", parent=root)
    beside = write_federation(near, tmp_path / "near", broker=root)
    broker = python_module("broker", "--federates=6", f"--port={root.split(':')[1]}")
    with started(broker) as top, started(runner_command(under.runner)) as first:
        logs = [under.results[0] / "logs" / f"{n}.log" for n in ("feeder", "agents", "designer")]
        wait_for(lambda: all(log.exists() and "joined" in log.read_text("utf-8") for log in logs))
        # They now wait for the other feeder, with every socket open.
        listening = [
            connection.laddr.ip
            for each in (psutil.Process(top.pid), *psutil.Process(first.pid).children(True))
            for connection in each.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        assert len(listening) >= 7 and set(listening) == {"127.0.0.1"}
        helics_run(beside.runner)
        finish(first)
        finish(top)
    one, other = (by_der(open_run(each.results[0]), "q_set_kvar") for each in (under, beside))
    assert len(one) == 12 and one.any() and (one == other).all()


def test_a_port_is_not_promised_twice():
    assert len({free_port() for _ in range(300)}) == 300  # by chance, some ten would repeat


def test_the_runner_counts_guests_and_keeps_their_paths(tmp_path):
    study = load_study(ROOT / "examples" / "transmission" / "north.yaml")
    waiting = write_federation(study, tmp_path / "a", listen="127.0.0.1:23456")
    assert (waiting.others, waiting.broker) == (1, "127.0.0.1:23456")
    assert "--federates=4" in json.loads(waiting.runner.read_bytes())["federates"][0]["exec"]
    guest = r'{python} "C:\My models\grid.py" --port={port} #1'
    written = write_federation(study, tmp_path / "b", commands=[guest], others=2)
    broker, *_, last = json.loads(written.runner.read_bytes())["federates"]
    assert "--federates=6" in broker["exec"]
    port = written.broker.split(":")[1]
    words = [sys.executable, r"C:\My models\grid.py", f"--port={port}", "#1"]
    assert shlex.split(last["exec"]) == words


@pytest.mark.parametrize(
    ("prefixes", "options", "words"),
    [
        (["a_", ""], {}, "no prefix"),
        (["a_", "A."], {}, "has the prefix 'A' too"),
        ([""], {"broker": "127.0.0.1"}, "not an address"),
        ([""], {"listen": "127.0.0.1:70000"}, "not an address"),
        ([""], {"broker": "127.0.0.1:23456", "parent": "127.0.0.1:23458"}, "--parent"),
        ([""], {"commands": ["no-such-simulator --go"]}, "no program 'no-such-simulator'"),
        ([""], {"commands": ['{python} "grid.py']}, "quote is not closed"),
    ],
)
def test_bad_federations_are_refused_before_anything_is_written(tmp_path, prefixes, options, words):
    studies = [load_study(write_study(tmp_path, federation={"prefix": p})) for p in prefixes]
    with pytest.raises(InputError, match=words):
        write_federation(studies, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
