"""The designer: trains beside the time loop, and says when its rules hold."""

from __future__ import annotations

import functools
import importlib
import logging
import queue
import threading
from collections import deque
from dataclasses import dataclass, field, replace

from voltvar.clock import format_time
from voltvar.design.joint import design_feeder
from voltvar.errors import RunError, VoltvarError
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.designer.history import History
from voltvar.simulation.designer.learning import Learned, Learner, Revision, comes_to_rest
from voltvar.simulation.designer.saved_designs import SavedDesigns, Training
from voltvar.simulation.designer.scenarios import ProblemSource
from voltvar.simulation.designer.swap_check import check_swaps
from voltvar.simulation.feeder.schedule import first_rules, period_steps
from voltvar.simulation.messages import (
    GuardReport,
    Horizon,
    Message,
    Notice,
    Request,
    SensorErrors,
    Telemetry,
)
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

_log = logging.getLogger(__name__)


@dataclass
class _Job:
    request: Request
    history: History
    heard: Learned
    training: Training = field(default_factory=Training)
    cancel: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)
    rules: RuleSet | None = None
    failure: str = ""


class Designer:
    """A fast run waits for each design, so its results repeat. A real-time run never waits."""

    def __init__(
        self, study: Study, der_config: DerConfiguration, plan: Plan, source: ProblemSource
    ) -> None:
        self._options, self._der_config, self._plan, self._source = (
            study.design_in_effect,
            der_config,
            plan,
            source,
        )
        self._history = History(
            period_steps(study), len(der_config.monitored_names), len(der_config.inverters)
        )
        self._command_steps = [plan.step_at(event.at_s) for event in study.events if event.command]
        self._learner = Learner(period_steps(study))
        self._saved = SavedDesigns(plan)
        self._jobs: deque[_Job] = deque()
        self._queue: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._latest: RuleSet | None = None  # what the next design has to beat
        self._version = 0
        #: The step before which nothing more will be pushed.
        self.horizon = plan.first_step

    def start(self) -> RuleSet:
        """Return the first rules. From a checkpoint, they are those that were in force."""
        if self._plan.speed:
            threading.Thread(target=self._work, daemon=True).start()
        rules = first_rules(self._der_config, self._plan)
        if self._plan.speed or any(rule_type(name).designed for name in rules):
            importlib.import_module("torch")  # it would otherwise hold up a step, or time out
        if self._plan.checkpoint:
            self._latest = RuleSet.from_dict(self._plan.checkpoint["rules"])
            self._version = self._latest.version
            return self._latest
        job = self._job(Request(0, 0, rules))
        self._train(job)
        self._saved.save(job.training, job.request, 0, "" if job.rules else job.failure)
        if not job.rules:
            job.rules = self._latest = self._safe_rules(job)
        return self._stamp(job.rules, 0)

    def receive(self, message: Message) -> list[RuleSet | Notice]:
        """Take a message from the feeder, and return the pushes and warnings to send now."""
        if isinstance(message, Telemetry):
            self._history.add(message.rows)
        elif isinstance(message, SensorErrors | GuardReport):
            self._learner.receive(message)
        elif isinstance(message, Request):
            self._submit(message)
        elif isinstance(message, Horizon):
            # The others may already have run up to the old horizon.
            earliest_step, self.horizon = self.horizon, message.step
            return self._collect(earliest_step)
        return []

    def close(self) -> None:
        for job in self._jobs:
            job.cancel.set()
        self._queue.put(None)

    def _job(self, request: Request) -> _Job:
        training = self._saved.training(request)
        return _Job(request, self._history.snapshot(), self._learner.snapshot(), training)

    def _submit(self, request: Request) -> None:
        job = self._job(request)
        self._jobs.append(job)
        if self._plan.speed:
            self._queue.put(job)

    def _collect(self, earliest_step: int) -> list[RuleSet | Notice]:
        replies: list[RuleSet | Notice] = []
        while self._jobs:
            job = self._jobs[0]
            if not self._plan.speed:
                if job.training.step >= self.horizon:
                    break
                self._train(job)
            elif job.request.step < self._plan.resume_step:  # nothing is paced yet
                job.done.wait()
            elif not job.done.is_set() and self.horizon < self._plan.steps:
                break
            replies += self._outcome(self._jobs.popleft(), earliest_step)
        return replies

    def _outcome(self, job: _Job, earliest_step: int) -> list[RuleSet | Notice]:
        due, plan = job.request.from_step, self._plan
        step, rules = max(job.training.step, earliest_step), job.rules
        failure = "" if rules else job.failure or "was not ready when the run ended"
        self._saved.save(job.training, job.request, step, failure)
        about = f"The design for {format_time(plan.time_s(due))}"
        if not rules:
            job.cancel.set()
            return [Notice(f"{about} {failure}. The agents kept their rules.", plan.time_s(due))]
        push = self._stamp(rules, step)
        if step == due or not job.request.scheduled:
            return [push]
        text = (
            f"{about} was {(step - due) * plan.step_s:g} s late, and the agents kept their rules "
            "until it came. Raise `design.lead`, or lower --speed."
        )
        return [push, Notice(text, push.from_s)]

    def _stamp(self, rules: RuleSet, step: int) -> RuleSet:
        self._version += 1
        return replace(rules, version=self._version, from_s=self._plan.time_s(step))

    def _work(self) -> None:
        while job := self._queue.get():
            self._train(job)

    def _train(self, job: _Job) -> None:
        def give_up() -> None:
            job.failure = f"took more than `design.timeout`, {self._options.timeout_s:g} s"
            job.cancel.set()

        timer = threading.Timer(self._options.timeout_s, give_up)
        timer.daemon = True
        job.failure = job.training.failure
        if not job.training.recalled:
            timer.start()
        try:
            rules = self._design(job)
            if not job.cancel.is_set():
                job.rules = self._latest = rules
        except VoltvarError as error:
            job.failure = job.failure or f"failed: {error.cause}"
        except Exception as error:  # the loop outlives any fault in training
            _log.info("training failed", exc_info=True)
            job.failure = f"failed: {type(error).__name__}: {error}"
        finally:
            timer.cancel()
        job.done.set()

    def _design(self, job: _Job) -> RuleSet:
        request, cancel = job.request, job.cancel
        if cancel.is_set():
            raise RunError("it was cancelled")
        changed = max((step for step in self._command_steps if step <= request.step), default=0)
        span = request.from_step, len(request.positions or ()), changed
        window = job.history.window(*span)
        measured = window is not None and self._options.source == "history"
        problem, warnings = self._source.problem(request, window)
        revision = Revision(problem)
        if self._options.learn:
            rows = job.history.window(*span, bursts=True) if self._vars_lag_voltage() else None
            v_der_pu = self._source.der_voltages(rows) if rows else None
            revision = self._learner.revise(
                job.heard, problem, rows, v_der_pu, window if measured else None
            )
        problem, details = revision.problem, revision.details
        warnings = [*warnings, *revision.warnings]
        inverters = [
            replace(inverter, rule=rule)
            for inverter, rule in zip(self._der_config.inverters, request.rules, strict=True)
        ]
        if self._latest:
            remarks, verdict = check_swaps(problem, self._latest, inverters, self._plan.update_s)
            warnings, details = [*warnings, *remarks], details | verdict
        train = functools.partial(
            design_feeder,
            problem,
            inverters,
            self._options,
            step_s=self._plan.update_s,
            first=request.positions is None,
            in_force=self._latest,
            cancel=cancel,
        )
        rules = job.training.result(train)  # a resumed run leaves out this, and nothing else
        source = "measurements" if measured else f"model, {self._options.source}"
        _log.info("designed for step %d from %s: %s", request.from_step, source, rules.verdict)
        details = {**rules.details, **details, "scenarios_from": source}
        return replace(rules, warnings=(*warnings, *rules.warnings), details=details)

    def _vars_lag_voltage(self) -> bool:
        """Whether a row's vars were chosen before its voltages came, as learning X needs."""
        ders = self._latest.ders if self._latest else ()
        return not (self._plan.settle or comes_to_rest(ders, self._plan.step_s))

    def _safe_rules(self, job: _Job) -> RuleSet:
        """With no rules to keep, a failed first design leaves each DER its safe settings."""
        untrained = ("untrained",) * len(job.request.rules)
        try:
            base = self._design(_Job(replace(job.request, rules=untrained), job.history, job.heard))
        except VoltvarError as error:
            raise RunError(
                f"no first rules can be made: {error.cause}", remedy=error.remedy
            ) from error
        ders = tuple(
            rule_type(name).initial(replace(inverter, rule=name), rule.safe)
            for inverter, name, rule in zip(
                self._der_config.inverters, job.request.rules, base.ders, strict=True
            )
            if rule.safe
        )
        warning = f"It {job.failure}. The agents start on safe settings that are not trained."
        return RuleSet(ders, step_s=base.step_s, warnings=(warning,), devices=base.devices)
