"""Each process on a host of its own, played by a network namespace."""

import contextlib
import secrets
import shutil
import subprocess
import sys

import pytest
from federating import EVENTFUL, finish, started

from support import by_der, cli, write_study
from voltvar import open_run
from voltvar.launch.configs import python_module

ADDRESSES = {
    "broker": "10.77.0.1", "feeder": "10.77.0.2", "agents": "10.77.0.3", "designer": "10.77.0.4"
}  # fmt: skip


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Yield the command prefix of each host. They reach each other, and nothing else."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("network namespaces need Linux and `ip`")
    spaces = {host: f"voltvar-{secrets.token_hex(4)}-{host}" for host in ("switch", *ADDRESSES)}
    with contextlib.ExitStack() as made:
        for space in spaces.values():
            try:
                ip("netns", "add", space)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"network namespaces need root: {error.stderr.decode().strip()}")
            made.callback(ip, "netns", "delete", space)
        switch = spaces.pop("switch")
        ip("-n", switch, "link", "add", "lan", "up", "type", "bridge")
        for host, space in spaces.items():
            peer = ("peer", "name", "eth0", "netns", space)
            ip("-n", switch, "link", "add", f"to-{host}", "type", "veth", *peer)
            ip("-n", switch, "link", "set", f"to-{host}", "master", "lan", "up")
            ip("-n", space, "address", "add", f"{ADDRESSES[host]}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                ip("-n", space, "link", "set", device, "up")
        yield {host: ["ip", "netns", "exec", space] for host, space in spaces.items()}


def test_four_hosts_give_the_setpoints_of_one(tmp_path, hosts):
    study, broker = write_study(tmp_path, **EVENTFUL), f"{ADDRESSES['broker']}:23404"
    cli("run", study, "--out", tmp_path / "own", here=True)
    cli("federation", study, "--out", tmp_path / "feeder", "--broker", broker, here=True)
    # The hosts share no folder, and an agent's needs only two files.
    shutil.copytree(tmp_path / "feeder", tmp_path / "designer")
    (tmp_path / "agents").mkdir()
    for name in ("agents.json", "plan.json"):
        shutil.copy(tmp_path / "feeder" / name, tmp_path / "agents")

    commands = {"broker": python_module("broker", "--federates=3", "--port=23404")}
    for host, module in {"feeder": "feeder", "agents": "agent", "designer": "designer"}.items():
        config = tmp_path / host / f"{host}.json"
        commands[host] = python_module(module, str(config), f"--broker={broker}")
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(started([*hosts[host], *command, f"--listen={ADDRESSES[host]}"]))
            for host, command in commands.items()
        ]
        for process in reversed(processes):
            finish(process)

    own, spread = open_run(tmp_path / "own"), open_run(tmp_path / "feeder" / "results")
    assert spread.summary["status"] == "completed"
    assert abs(by_der(own, "q_set_kvar")).max() > 10
    assert abs(by_der(spread, "q_set_kvar") - by_der(own, "q_set_kvar")).max() < 1e-6
