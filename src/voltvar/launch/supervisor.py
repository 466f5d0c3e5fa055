"""Running a federation: a broker and the federates as processes, watched until they are gone."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Callable
from typing import Any

from voltvar.errors import RunError
from voltvar.launch.addresses import LOOPBACK
from voltvar.launch.children import Child
from voltvar.launch.configs import python_module, write_configs
from voltvar.results.folder import RunFolder
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

Progress = Callable[[dict[str, Any]], None]

_LOOK_EVERY_S = 0.05
_GRACE_S = 2.0
#: Loading torch or a large model on a busy machine is slow, but it is no stall.
_LEAST_START_TIMEOUT_S = 600.0


def run_federation(study: Study, plan: Plan, progress: Progress) -> None:
    """Run to the end, or raise `RunError` with the name of the process that failed."""
    folder, key = RunFolder(plan.out), secrets.token_hex(8)
    children: list[Child] = []

    def start(name: str, command: list[str]) -> None:
        children.append(Child(plan.prefix + name, command, folder / "logs" / f"{name}.log", key))

    watch = _Watch(children, study.federation.timeout_s, study.design.timeout_s)
    try:
        start("broker", python_module("broker", f"--federates={len(plan.hosts()) + 2}"))
        while "port" not in children[0].said:
            watch.look()
        broker = f"{LOOPBACK}:{children[0].said['port']}"
        for member in write_configs(folder / "federation", study, plan, broker):
            start(member.name, member.command())
        feeder, designer = children[1], children[-1]
        while feeder.status() != 0 or not feeder.said.get("finished"):
            watch.look()
            training = (
                designer.said["state"] in ("training", "joining") and designer.status() is None
            )
            progress({**feeder.said.get("progress", {}), "training": training})
        _end(children)
    except BaseException:
        for child in children:
            child.ask_to_stop()
        _end(children)
        raise


def _end(children: list[Child]) -> None:
    deadline_s = time.monotonic() + _GRACE_S
    for child in children:
        child.end(deadline_s - time.monotonic())


class _Watch:
    def __init__(self, children: list[Child], timeout_s: float, training_s: float) -> None:
        self._children, self._timeout_s, self._training_s = children, timeout_s, training_s
        self._looked_s = self._awake_s = time.monotonic()

    def look(self) -> None:
        time.sleep(_LOOK_EVERY_S)
        now_s = time.monotonic()
        if now_s - self._looked_s > 1:  # the launcher itself was suspended, and heard nothing
            self._awake_s = now_s
        self._looked_s = now_s
        statuses = {child: child.status() for child in self._children}
        # One that gives no reason was killed, and is likely why the others failed.
        for child in sorted(statuses, key=lambda child: "error" in child.said):
            if statuses[child]:
                how = child.said.get("error")
                cause = f"failed: {how}" if how else f"died (exit status {statuses[child]})"
                raise _blame(child, cause)
            if statuses[child] == 0 and not child.said.get("finished"):
                raise _blame(child, "exited in mid-run, with status 0 and without saying why")
        running = [child for child, status in statuses.items() if status is None]
        for child in running:
            state = child.said["state"]
            limit_s = self._timeout_s
            if state in ("starting", "joining") or (state == "training" and not self._stepping()):
                limit_s = max(limit_s, _LEAST_START_TIMEOUT_S)
            allowed_s = {"starting": 0, "working": 0, "training": self._training_s}
            stuck_s = child.said["for_s"] - allowed_s.get(state, math.inf)
            if min(max(now_s - child.heard_s, stuck_s), now_s - self._awake_s) > limit_s:
                raise _blame(child, f"stalled: it made no progress for {limit_s:g} s")
        # A silent federate is named above; this is for when each one waits for another.
        waits = [c.said["for_s"] * (c.said["state"] == "waiting") for c in running[1:]]
        if waits and min(*waits, now_s - self._awake_s) > self._timeout_s + _GRACE_S:
            raise _blame(self._children[0], "stalled: every federate is waiting for it")

    def _stepping(self) -> bool:
        return any(child.said.get("progress") for child in self._children)


def _blame(child: Child, cause: str) -> RunError:
    kind = "The" if child.name.endswith("broker") else "The federate"
    return RunError(f"{kind} '{child.name}' {cause}", remedy=f"Its log is {child.log}.")
