"""Naming a process so that a later one with the same id is not mistaken for it."""

from __future__ import annotations

import socket
from typing import Any

import psutil

#: Holds the launcher's identity in the environment of the processes that it starts.
LAUNCHER_VARIABLE = "VOLTVAR_LAUNCHER"


def this_process() -> dict[str, Any]:
    process = psutil.Process()
    return {"host": socket.gethostname(), "pid": process.pid, "started_s": _started_s(process)}


def is_running(identity: dict[str, Any]) -> bool:
    """Return whether that process still runs. One on another host is taken to."""
    if identity["host"] != socket.gethostname():
        return True
    try:
        process = psutil.Process(identity["pid"])
        same = abs(_started_s(process) - identity["started_s"]) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except (psutil.NoSuchProcess, psutil.AccessDenied):  # the second is a stranger with that id
        return False


def _started_s(process: psutil.Process) -> float:
    # Linux derives both from the wall clock, so only their difference survives its being set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)
