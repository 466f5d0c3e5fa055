"""Noticing a federate whose process has ended without leaving, where there is no launcher to.

HELICS hears nothing of it, so the others would wait for its next time request.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from voltvar.processes import is_running, this_process

from .library import h
from .wiring_checks import query


def announce_process(federate: Any, name: str) -> None:
    """Tell the federation which process this federate is."""
    h.helicsFederateSetGlobal(federate, f"{name}/process", json.dumps(this_process()))


class PeerProcesses:
    """The processes of some federates, as far as this host can see them. All must have joined."""

    def __init__(self, core: Any, names: Iterable[str]) -> None:
        self._core = core
        announced = {name: query(core, "global_value", f"{name}/process") for name in names}
        # One that is out of sight from the start is in a container of its own.
        self._processes = {name: p for name, p in announced.items() if p and is_running(p)}

    def find_lost(self) -> str | None:
        """Return what to say of a federate that has ended without leaving, if there is one."""
        for name, process in list(self._processes.items()):
            if not is_running(process):
                if query(self._core, name, "state") not in (None, "disconnected", "error"):
                    return f"the federate '{name}' exited in mid-run, without saying why"
                del self._processes[name]
        return None
