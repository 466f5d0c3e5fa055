"""The feeder's side of a run: the plant, the swaps, the designer's briefings and the record."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.files import write_json
from voltvar.results.ending import close_run
from voltvar.results.folder import RUN_FORMAT, RunFolder
from voltvar.results.recorder import Recorder
from voltvar.results.rows import Decision, Solution, Timeliness
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet, rule_to_dict
from voltvar.simulation.designer import history
from voltvar.simulation.feeder.live_swaps import Inbox, made_swaps
from voltvar.simulation.feeder.pacing import Pacer
from voltvar.simulation.feeder.plant import Plant
from voltvar.simulation.feeder.schedule import (
    Schedule,
    TimedSwap,
    first_rules,
    period_steps,
    timed_swaps,
)
from voltvar.simulation.messages import Message, Notice, Request, Swap, Telemetry, decode
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

_TELEMETRY_VALUES = 30_000  # a batch that is sent in about a millisecond
_RESERVE_BYTES = 2**18


class Station:
    """For each step call `wait`, `swaps`, `solve`, `briefings` and then `record`."""

    def __init__(
        self, study: Study, der_config: DerConfiguration, plan: Plan, plant: Plant
    ) -> None:
        self.plant, self._der_config, self._plan = plant, der_config, plan
        self._folder, self._began_s = RunFolder(plan.out), time.perf_counter()
        names = der_config.der_names
        self._recorder = Recorder(
            self._folder,
            names,
            der_config.monitored_names,
            plan.rule_names,
            target_pu=study.design.target_pu,
            every_steps=study.output.every_steps,
        )
        replayed = [
            TimedSwap(plan.step_at(swap["time_s"]), names.index(swap["der"]), swap["rule"], True)
            for swap in made_swaps(self._folder)
        ]
        swaps = timed_swaps(der_config, plan) + replayed
        self._schedule = Schedule(study, plan, first_rules(der_config, plan), swaps)
        self._trips = deque(
            (event, der)
            for event, der in der_config.events
            if event.trip_s and plan.step_at(event.at_s) >= plan.first_step + bool(plan.checkpoint)
        )
        self._inbox = Inbox(self._folder, names, plan.rule_names)
        self._pacer = Pacer(plan.step_s / plan.speed) if plan.speed else None
        self._stride = history.stride(period_steps(study))
        self._telemetry: list[Floats] = []
        self._pushes: deque[RuleSet] = deque()
        self._in_force: RuleSet | None = None
        self._newest, self._warned = 0, set[str]()
        self._timeliness: Timeliness | None = None
        self._solution: Solution | None = None
        self._step, self._late_steps = plan.first_step, 0
        self._last_event = ""
        self.q_set_kvar: Floats = np.zeros(len(names))
        if plan.checkpoint:
            self.q_set_kvar = np.array(plan.checkpoint["q_set_kvar"])
        (self._folder / ".reserve").write_bytes(bytes(_RESERVE_BYTES))
        self._folder.mark_live(plan.rule_names)

    def receive(self, message: Message | bytes) -> None:
        """Take a copy of a push, or a warning."""
        try:
            message = decode(message) if isinstance(message, bytes) else message
            if isinstance(message, Notice):
                self._warn(message.text, message.time_s)
            elif not isinstance(message, RuleSet):
                raise InputError("it is neither rules nor a notice")
            elif [rule.name for rule in message.ders] != self._der_config.der_names:
                raise InputError("its DERs are not the run's")
            elif message.version <= self._newest:
                raise InputError(f"it is stale: version {message.version}, after {self._newest}")
            else:
                self._newest = message.version
                self._pushes.append(message)
        except InputError as error:
            self._warn(
                f"The feeder refused a message: {error.cause}.", self._plan.time_s(self._step)
            )

    def wait(self) -> None:
        """In real time, sleep until the next step is due."""
        if self._pacer:
            self._pacer.wait()

    def swaps(self, step: int) -> list[tuple[int, Swap]]:
        """Return this step's swaps, each with the index of the DER whose agent must get it."""
        self._step = step
        if not self._in_force or step == self._plan.first_step:
            return []
        live = [TimedSwap(step, *swap, True) for swap in self._inbox.take(self._plan.time_s(step))]
        made = ((swap.der, self._swap(swap)) for swap in self._schedule.due_swaps(step) + live)
        return [(der, swap) for der, swap in made if swap]

    def solve(self, step: int) -> Solution:
        self._positions_before = self.plant.positions()
        self._solution = self.plant.step(step, self.q_set_kvar)
        if self._pacer:
            self._timeliness = self._pacer.finish()
            self._late_steps += self._timeliness.late
        return self._solution

    def briefings(self, step: int) -> list[Message]:
        """Do the step's bookkeeping, and return what to tell the designer.

        None of this changes the step's solution, so it can overlap with the agents' work.
        """
        solution, plant = self._solution, self.plant
        assert solution
        while self._pushes and self._plan.step_at(self._pushes[0].from_s) <= step:
            self._take_effect(self._pushes.popleft(), solution.time_s)
        while self._trips and self._plan.step_at(self._trips[0][0].at_s) <= step:
            event, der = self._trips.popleft()
            name = self._der_config.der_names[der]
            self._recorder.note("trip", solution.time_s, der=name, duration_s=event.trip_s)
        while plant.notices:
            self.receive(plant.notices.pop(0))
        if self._schedule.finished:
            return []
        if step % self._stride == 0 and solution.converged:
            row = history.telemetry_row(step, solution, plant.positions(), plant.probes())
            self._telemetry.append(row)
        messages: list[Message] = []
        if self._schedule.is_busy(step):
            messages = self._schedule.messages(step, tuple(plant.positions().tolist()))
        asks = any(isinstance(message, Request) for message in messages)
        waiting = self._telemetry and len(self._telemetry) * len(self._telemetry[0])
        if waiting and (asks or waiting > _TELEMETRY_VALUES):
            rows, self._telemetry = np.array(self._telemetry), []
            sound = rows[np.isfinite(rows).all(axis=1)]  # a dead bus teaches the designer nothing
            if len(sound):
                messages.insert(0, Telemetry(sound))
        return messages

    def record(self, step: int, decision: Decision) -> None:
        """Record the solved step with the agents' answer, whose setpoints then come into force."""
        assert self._solution
        self._recorder.add(step, self._solution, decision, self._timeliness)
        self.q_set_kvar = decision.q_next_kvar

    def progress(self) -> dict[str, Any]:
        """Return what a live view shows. Any thread may call this."""
        solution, rules = self._solution, self._in_force
        if not solution:
            return {}
        return {
            "step": self._step,
            "steps": self._plan.steps,
            "time_s": solution.time_s,
            "v_min_pu": float(np.fmin.reduce(solution.monitored_pu)),
            "v_max_pu": float(np.fmax.reduce(solution.monitored_pu)),
            "kvar": float(solution.q_kvar.sum()),
            "rules_version": rules.version if rules else 0,
            "late_steps": self._late_steps if self._pacer else None,
            "event": self._last_event,
        }

    def stop_recording(self) -> None:
        """Write what has been recorded. Any thread may call this."""
        self._recorder.close()

    def close(
        self, status: str, error: str | None = None, *, report: bool = True
    ) -> dict[str, Any]:
        wall_s = time.perf_counter() - self._began_s
        return close_run(self._folder, status, wall_s=wall_s, error=error, report=report)

    def _swap(self, swap: TimedSwap) -> Swap | None:
        assert self._in_force
        rules = list(self._in_force.ders)
        old = rules[swap.der]
        if old.rule == swap.rule:
            return None
        assert old.safe, "the designer gives every rule its safe settings"
        inverter = replace(self._der_config.inverters[swap.der], rule=swap.rule)
        new = rules[swap.der] = rule_type(swap.rule).initial(inverter, old.safe)
        self._in_force = replace(self._in_force, ders=tuple(rules))
        self._schedule.swap(swap.der, swap.rule)
        time_s = self._plan.time_s(swap.step)
        self._recorder.note(
            "swap", time_s, der=new.name, was=old.rule, rule=new.rule, live=swap.live,
            settings=rule_to_dict(new),
        )  # fmt: skip
        self._last_event = f"{format_time(time_s)} {new.name}: {old.rule} to {new.rule}"
        return Swap(new)

    def _take_effect(self, push: RuleSet, time_s: float) -> None:
        held, resumed = self._in_force, self._plan.checkpoint and not self._in_force
        ders = push.ders
        if held:  # as in the agents, a swap outranks a push that was designed before it
            ders = tuple(n if n.rule == o.rule else o for n, o in zip(ders, held.ders, strict=True))
        self._in_force = replace(push, ders=ders)
        if resumed:
            return
        push.save(self._folder / "rules" / f"{push.version:04d}.json")
        self._recorder.note("push", time_s, version=push.version, verdict=push.verdict)
        self._last_event = f"{format_time(time_s)} rules version {push.version}"
        for text in push.warnings:
            self._warn(f"Design for {format_time(push.from_s)}: {text}", time_s)
        checkpoint = {
            "format": RUN_FORMAT,
            "time_s": time_s,
            "q_set_kvar": self.q_set_kvar.tolist(),
            "positions": self._positions_before.tolist(),
            "rules": self._in_force.to_dict(),
            "redesign_due": ders != push.ders,
        }
        write_json(self._folder / "checkpoints" / f"{self._step:010d}.json", checkpoint)

    def _warn(self, text: str, time_s: float) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._recorder.note("warning", time_s, text=text)
