"""The order of a step on the feeder's side. Every engine runs this one."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np

from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.grid.event_commands import event_commands
from voltvar.results.ending import close_run
from voltvar.results.folder import RunFolder
from voltvar.results.recorder import Recorder
from voltvar.results.rows import Solution
from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.feeder.guard_log import GuardLog
from voltvar.simulation.feeder.journal import Journal
from voltvar.simulation.feeder.live_swaps import Inbox
from voltvar.simulation.feeder.pacing import Pacer
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant, Plant, Setpoints
from voltvar.simulation.feeder.replay import ReplayCheck
from voltvar.simulation.feeder.rules_in_force import RulesInForce
from voltvar.simulation.feeder.schedule import (
    Schedule,
    TimedSwap,
    first_rules,
    period_steps,
    timed_swaps,
)
from voltvar.simulation.feeder.settling import Settler
from voltvar.simulation.feeder.substeps import Substepper
from voltvar.simulation.feeder.telemetry import TelemetrySender
from voltvar.simulation.messages import Message, Notice, Swap, decode
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

_RESERVE_BYTES = 2**18


class FeederLoop:
    """Steps the plant, keeps the agents and the designer told, and writes the run folder."""

    def __init__(
        self, study: Study, der_config: DerConfiguration, plan: Plan, plant: Plant
    ) -> None:
        self.plant, self._plan, self._names = plant, plan, der_config.der_names
        self._folder, self._began_s = RunFolder(plan.out), time.perf_counter()
        self._journal = Journal(self._folder)
        self._recorder = Recorder(
            self._folder,
            self._names,
            der_config.monitored_names,
            plan.rule_names,
            target_pu=study.design.target_pu,
            every_steps=study.output.every_steps,
        )
        swaps = timed_swaps(der_config, plan)
        self._schedule = Schedule(study, plan, first_rules(der_config, plan), swaps)
        self._in_force = RulesInForce(der_config, plan, self._journal)
        self._telemetry = TelemetrySender(plant, self._schedule, period_steps(study))
        self._trips = deque(
            (event, der)
            for event, der in der_config.events
            if event.trip_s and plan.step_at(event.at_s) >= plan.first_step + bool(plan.checkpoint)
        )
        self._substepper: Substepper | None = None
        if isinstance(plant, OpenDssPlant):  # another simulator solves only once in a step
            self._substepper, self._settler = Substepper(plant, plan), Settler(plant, plan)
        self._commands = deque(
            command
            for command in event_commands(study)
            if plan.step_at(command.at_s) >= plan.first_step + bool(plan.checkpoint)
        )
        self._inbox = Inbox(plan)
        self._replay = ReplayCheck(plan, self._journal)
        self._guards = GuardLog(self._journal, self._names)
        self._pacer = Pacer(plan.step_s / plan.speed) if plan.speed else None
        self._solution: Solution | None = None
        self._step, self._late_steps = plan.first_step, 0
        #: What the agents last asked of the inverters.
        self.setpoints = Setpoints(np.zeros(len(self._names)))
        if plan.checkpoint:
            self.setpoints = Setpoints(np.array(plan.checkpoint["q_set_kvar"]))
        (self._folder / ".reserve").write_bytes(bytes(_RESERVE_BYTES))
        self._folder.mark_live(plan.rule_names)

    def step(self, step: int, peers: Peers) -> None:
        """Solve one step, and record it with the agents' answer, which holds from the next."""
        self.take_messages(peers)
        on_record = step < self._plan.resume_step
        pacer = None if on_record else self._pacer
        if pacer:
            peers.keep_time(pacer)
        self._step = step
        self._make_swaps(step, peers)
        self.plant.run_commands(step)
        pushes = self._in_force.take_due(step)
        for push in pushes:
            self.plant.command_devices(step, push.devices)
        solution = self._solution = self._solve(step, peers)
        timeliness = pacer.finish() if pacer else None
        peers.send_readings(step, solution)
        # Nothing from here to the decision changes the solution, so it overlaps the agents' work.
        for push in pushes:
            self._save_push(push)
        self._note_events(step, solution.time_s)
        for message in self._telemetry.messages(step, solution):
            peers.tell_designer(message)
        equipment = self.plant.equipment(solution)
        decision = peers.decision(step)
        self._telemetry.compare_sensors(step, solution, decision)
        if decision.guard_gain is not self._guards.gain:
            report = self._guards.note(step, solution.time_s, decision.guard_gain)
            if report and not self._schedule.finished:
                peers.tell_designer(report)
        if on_record:
            self._replay.compare(step, solution)
        else:
            self._recorder.add(step, solution, decision, timeliness, equipment)
        self._late_steps += bool(timeliness and timeliness.late)
        if self._substepper:
            self.setpoints = self._substepper.follow(step, solution, decision, peers)
        else:
            self.setpoints = Setpoints(decision.q_next_kvar, decision.p_limit_kw)

    def take_messages(self, peers: Peers) -> None:
        """Take the copies of pushes, and the warnings, that have come."""
        for message in peers.messages():
            self._receive(message)

    def progress(self) -> dict[str, Any]:
        """Return what a live view shows. Any thread may call this."""
        solution, rules = self._solution, self._in_force.rules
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
            "resume_step": self._plan.resume_step,
            "event": self._journal.last_event,
        }

    def stop_recording(self) -> None:
        """Write what has been recorded. Any thread may call this."""
        self._recorder.close()

    def close(
        self, status: str, error: str | None = None, *, report: bool = True
    ) -> dict[str, Any]:
        wall_s = time.perf_counter() - self._began_s
        return close_run(self._folder, status, wall_s=wall_s, error=error, report=report)

    def _solve(self, step: int, peers: Peers) -> Solution:
        substepper, rules, settled = self._substepper, self._in_force.rules, True
        if not substepper:
            return self.plant.step(step, self.setpoints)
        if self._plan.settle:  # the rules that begin at this step are the ones to come to rest
            substepper.choose(rules, peers)
        if self._plan.settle or substepper.substeps.to_rest:
            self.setpoints, settled = self._settler.settle(step, self.setpoints, rules, peers)
        substepper.choose(rules, peers)
        solution = self.plant.step(step, self.setpoints, substepper.interval_s)
        return solution if settled else solution._replace(settled=False)

    def _receive(self, message: Message | bytes) -> None:
        try:
            message = decode(message) if isinstance(message, bytes) else message
            if isinstance(message, Notice):
                self._journal.warn(message.text, message.time_s)
            elif isinstance(message, RuleSet):
                self._in_force.receive(message)
            else:
                raise InputError("it is neither rules nor a notice")
        except InputError as error:
            text = f"The feeder refused a message: {error.cause}."
            self._journal.warn(text, self._plan.time_s(self._step))

    def _make_swaps(self, step: int, peers: Peers) -> None:
        if not self._in_force.rules:
            return
        live = [TimedSwap(step, *swap, True) for swap in self._inbox.take(step)]
        for swap in self._schedule.due_swaps(step) + live:
            if rule := self._in_force.swap(swap):
                self._schedule.swap(swap.der, swap.rule)
                peers.send_swap(swap.der, Swap(rule))

    def _save_push(self, push: RuleSet) -> None:
        plan = self._plan
        if plan.checkpoint and push.version == plan.checkpoint["rules"]["version"]:
            return  # the record has it from before the run was resumed
        time_s = plan.time_s(self._step)
        if self._step >= plan.resume_step:
            push.save(self._folder / "rules" / f"{push.version:04d}.json")
        self._journal.note("push", time_s, version=push.version, verdict=push.verdict)
        self._journal.last_event = f"{format_time(time_s)} rules version {push.version}"
        for text in push.warnings:
            self._journal.warn(f"Design for {format_time(push.from_s)}: {text}", time_s)

    def _note_events(self, step: int, time_s: float) -> None:
        while self._trips and self._plan.step_at(self._trips[0][0].at_s) <= step:
            event, der = self._trips.popleft()
            self._journal.note("trip", time_s, der=self._names[der], duration_s=event.trip_s)
        while self._commands and self._plan.step_at(self._commands[0].at_s) <= step:
            text = self._commands.popleft().text
            self._journal.note("command", time_s, command=text)
            self._journal.last_event = f"{format_time(time_s)} {text}"
        if isinstance(self.plant, OpenDssPlant) and (protection := self.plant.protection):
            for der, cause, v_pu in protection.trips:  # each is off from the next step
                off_s = self._plan.time_s(step + 1)
                self._journal.note("trip", off_s, der=self._names[der], cause=cause, v_pu=v_pu)
            protection.trips.clear()
        while self.plant.notices:
            self._receive(self.plant.notices.pop(0))
