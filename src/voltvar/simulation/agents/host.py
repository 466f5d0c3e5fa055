"""The inverter agents that one federate hosts."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.clock import format_time
from voltvar.errors import InputError, RunError, name_some
from voltvar.results.rows import Decision
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet, nameplate_from_dict
from voltvar.rules.settings import DerRule, Nameplate
from voltvar.rules.substeps import Substeps
from voltvar.rules.volt_watt import VoltWattLimiter
from voltvar.simulation.agents.guard import Guard
from voltvar.simulation.agents.random_streams import RandomStreams
from voltvar.simulation.messages import Message, Notice, Swap, decode
from voltvar.simulation.precedence import is_outranked
from voltvar.simulation.setup.plan import AgentSpec, Plan


class Agents:
    """Each agent has its own rule, memory and field conditions, and sees only its own readings."""

    def __init__(self, plan: Plan, specs: Sequence[AgentSpec]) -> None:
        self._plan, self._specs = plan, specs
        names = [spec.name for spec in specs]
        self._index = {name: i for i, name in enumerate(names)}
        self._fleet = Fleet([DerRule(name, "none") for name in names], plan.update_s)
        self.substeps = Substeps(1, plan.step_s, False)
        self._fleet.steps = plan.first_step
        self._codes = self._versions = np.zeros(len(specs))
        self._code_of = {name: code for code, name in enumerate(plan.rule_names)}
        self._noise_pu = np.array([spec.noise_pu for spec in specs])
        self._noise = RandomStreams(plan.seed, "noise", names) if self._noise_pu.any() else None
        bias_pu = np.array([spec.bias_pu for spec in specs])
        self._bias_pu = bias_pu if bias_pu.any() else None
        guarded = np.array([spec.guard and not plan.settle for spec in specs])
        self.guard = Guard(guarded, plan.lag_steps) if guarded.any() else None
        self._loss = RandomStreams(plan.seed, "loss", names)
        self._is_proximal: Bools = np.zeros(len(specs), dtype=bool)
        self._is_sampled: Bools | None = None
        self.volt_watt = VoltWattLimiter.of(
            [nameplate_from_dict(s.nameplate) if s.nameplate else Nameplate(0, 0) for s in specs]
        )
        self._volt_watt_kw: Floats | None = None
        self._newest = 0
        #: A heap of the step at which each push holds, its version, and the rules in it.
        self._pending: list[tuple[int, int, dict[int, DerRule]]] = []
        self._swaps: dict[int, DerRule] = {}
        self._notices: list[Notice] = []

    def receive(self, message: Message | bytes) -> None:
        """Take a push or a swap, or refuse it and keep the rules in force."""
        try:
            message = decode(message) if isinstance(message, bytes) else message
            if isinstance(message, RuleSet):
                self._receive_push(message)
            elif isinstance(message, Swap):
                self._swaps.update(self._own([message.rule]))
            else:
                raise InputError("it is neither rules nor a swap")
        except InputError as error:
            cause = f"{error.place}: {error.cause}" if error.place else error.cause
            now_s = self._plan.time_s(self._fleet.steps)
            self._say(f"{name_some(self._index, 2)} refused a message: {cause}.", now_s)

    def step(
        self,
        v_pu: Floats,
        q_kvar: Floats,
        measured: Bools | None,
        available_kw: Floats | float = np.nan,
    ) -> Decision:
        """Return the next setpoints from this step's voltages, delivered vars and offered kW."""
        step = self._fleet.steps
        self._adopt_due(step, q_kvar)
        v_pu = self._seen(v_pu, step)
        available_kw = self._follow_volt_watt(v_pu, available_kw)
        if self._plan.settle:  # at rest, delays and update periods change nothing
            self._fleet.update(v_pu, q_kvar, measured, available_kw)
            self._fleet.steps += 1
        else:
            if self.guard and self.guard.watch(step, v_pu, q_kvar, measured):
                self._fleet.back_off(self.guard.gain)
            self._fleet.step(v_pu, q_kvar, measured, available_kw)
        return self._decision(v_pu, step)

    def use_substeps(self, substeps: Substeps) -> None:
        """Take the feeder's word on how the time after each step is divided."""
        self.substeps = substeps
        self._fleet.use_substeps(substeps.length_s)

    def follow(
        self,
        v_pu: Floats,
        q_kvar: Floats,
        measured: Bools | None,
        available_kw: Floats | float = np.nan,
        *,
        restart: bool = False,
    ) -> Decision:
        """Answer readings from inside a step. Only continuous laws act, unless all must settle."""
        fleet = self._fleet
        # Coming to rest leads up to a step, and sub-steps follow one. Each has that step's noise.
        step = fleet.steps if self.rests_before_step else fleet.steps - 1
        if self._plan.settle:
            self._adopt_due(step, q_kvar)
            if restart:
                fleet.forget(self._is_proximal)
        v_pu = self._seen(v_pu, step)
        available_kw = self._follow_volt_watt(v_pu, available_kw)
        waits = None if self._plan.settle else self._is_sampled
        fleet.update(v_pu, q_kvar, measured, available_kw, waits)
        return self._decision(v_pu, step)

    @property
    def rests_before_step(self) -> bool:
        """Whether the feeder will bring laws to rest before the next step's readings."""
        return self._plan.settle or self.substeps.to_rest

    def _adopt_due(self, step: int, q_kvar: Floats) -> None:
        if step == self._plan.first_step:
            self._fleet.q_set_kvar = q_kvar
        if self._swaps:
            self._adopt(self._swaps)
            self._swaps = {}
        while self._pending and self._pending[0][0] <= step:
            self._adopt_push(*heapq.heappop(self._pending)[1:])

    def _seen(self, v_pu: Floats, step: int) -> Floats:
        """Return what the sensors read."""
        if self._bias_pu is not None:
            v_pu = v_pu + self._bias_pu
        return v_pu + self._noise_pu * self._noise.normal(step) if self._noise else v_pu

    def _follow_volt_watt(self, v_pu: Floats, available_kw: Floats | float) -> Floats | float:
        """Return the power that is left for the var rule to go by."""
        if self.volt_watt is None:
            return available_kw
        self._volt_watt_kw = self.volt_watt.update(v_pu, self.substeps.length_s, available_kw)
        return np.minimum(available_kw, self._volt_watt_kw)

    def _decision(self, v_seen_pu: Floats, step: int) -> Decision:
        q_next_kvar, state = self._fleet.q_set_kvar, self._fleet.state
        if self._fleet.has_custom:
            self._check_numbers(q_next_kvar, state.p_limit_kw, step)
        limit_kw = state.p_limit_kw
        if self._volt_watt_kw is not None:
            limit_kw = np.minimum(self._volt_watt_kw, np.inf if limit_kw is None else limit_kw)
        return Decision(
            q_next_kvar, state.beta, self._codes, self._versions, v_seen_pu, limit_kw,
            self._fleet.guard_gain,
        )  # fmt: skip

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def _check_numbers(self, q_kvar: Floats, p_limit_kw: Floats | None, step: int) -> None:
        bad = ~np.isfinite(q_kvar) | (False if p_limit_kw is None else np.isnan(p_limit_kw))
        if bad.any():
            rule = self._fleet.rules[int(bad.argmax())]
            raise RunError(
                f"at {format_time(self._plan.time_s(step))} the rule '{rule.rule}' gave "
                f"{rule.name} a setpoint that is not a number",
                remedy="Check its `update` for a division by zero.",
            )

    def _receive_push(self, rules: RuleSet) -> None:
        if rules.version <= self._newest:
            raise InputError(f"it is stale: version {rules.version}, after {self._newest}")
        own = self._own(rules.ders)
        first, self._newest = not self._newest, rules.version
        luck = self._loss.uniform(rules.version)
        by_step: dict[int, dict[int, DerRule]] = {}
        for i, rule in own.items():
            spec = self._specs[i]
            # The first push is commissioning: it always arrives.
            if not first and luck[i] < spec.push_loss:
                when = format_time(rules.from_s)
                self._say(f"{spec.name} lost the push of {when} and kept its rule.", rules.from_s)
                continue
            step = self._plan.step_at(rules.from_s + (0 if first else spec.push_delay_s))
            by_step.setdefault(step, {})[i] = rule
        for step, some in by_step.items():
            heapq.heappush(self._pending, (step, rules.version, some))

    def _own(self, rules: Sequence[DerRule]) -> dict[int, DerRule]:
        own = {self._index[rule.name]: rule for rule in rules if rule.name in self._index}
        if not own:
            raise InputError("it names none of these DERs")
        for i, rule in own.items():
            if rule.q_max_kvar > self._specs[i].kvar_max * (1 + 1e-9):
                raise InputError("`q_max_kvar` is above the rating", place=f"DER {rule.name}")
            if rule.rule not in self._code_of:
                raise InputError(f"this run has no type '{rule.rule}'", place=f"DER {rule.name}")
        return own

    def _adopt_push(self, version: int, rules: dict[int, DerRule]) -> None:
        held, has_rule = self._fleet.rules, self._versions > 0
        rules = {i: r for i, r in rules.items() if not (has_rule[i] and is_outranked(r, held[i]))}
        self._adopt(rules)
        self._versions = self._versions.copy()
        self._versions[list(rules)] = version

    def _adopt(self, rules: dict[int, DerRule]) -> None:
        if lag := self._plan.lag_steps:
            rules = {
                i: replace(r, delay_steps=max(r.delay_steps - lag, 0)) for i, r in rules.items()
            }
        self._fleet.assign(rules)
        if self.guard:
            self.guard.adopt(self._fleet.rules)
            self._fleet.back_off(self.guard.gain)
        self._codes = np.array([self._code_of[rule.rule] for rule in self._fleet.rules], float)
        families = [rule_type(rule.rule).family for rule in self._fleet.rules]
        self._is_proximal = np.array(families) == "proximal"
        self._is_sampled = None if self._fleet.continuous.all() else ~self._fleet.continuous

    def _say(self, text: str, time_s: float) -> None:
        self._notices.append(Notice(text, time_s))
