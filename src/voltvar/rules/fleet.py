"""Many DERs stepped as arrays. Each still sees only its own voltage, vars and power."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.rules.base import Parameters, RuleType, State, instantiate
from voltvar.rules.plugin_faults import checked_update
from voltvar.rules.registry import is_continuous, rule_type
from voltvar.rules.settings import DerRule


@dataclass(frozen=True)
class _Group:
    kind: RuleType
    index: Ints
    parameters: Parameters


class Fleet:
    """The rules and memories of several DERs, with their delays and update periods.

    The last axis of every array is the DER. Give ``q_set_kvar`` more axes to run several
    scenarios side by side.
    """

    def __init__(
        self, rules: Sequence[DerRule], step_s: float, q_set_kvar: Floats | None = None
    ) -> None:
        self.rules = list(rules)
        self.step_s = step_s
        self.q_set_kvar = np.zeros(len(rules)) if q_set_kvar is None else q_set_kvar.copy()
        shape = self.q_set_kvar.shape
        self.state = State(t=np.ones(shape), memory=np.zeros(shape), beta=np.zeros(shape))
        #: What the rule types declare as a `Memory`, by name.
        self.memories: dict[str, Floats] = {}
        self.steps = 0
        #: The share of its step that each DER runs, or None if all run the whole.
        self.guard_gain: Floats | None = None
        self._substep_s = 0.0
        self._past_v_pu: deque[Floats] = deque()
        # Its own instances, so that what a plugin keeps on `self` is shared with no other fleet.
        self._kinds: dict[str, RuleType] = {}
        self._regroup()

    def assign(self, changes: Mapping[int, DerRule]) -> None:
        """Give some DERs new rules. They keep their setpoints and start again at ``t = 1``."""
        for index, rule in changes.items():
            self.rules[index] = rule
        changed = np.zeros(len(self.rules), dtype=bool)
        changed[list(changes)] = True
        self._regroup()
        self.forget(changed)

    def back_off(self, gain: Floats | None) -> None:
        """Run each DER at this share of its step, and with no momentum if it is below 1."""
        if gain is not None or self.guard_gain is not None:
            self.guard_gain = gain
            self._regroup()

    def use_substeps(self, substep_s: float) -> None:
        """Make one update of a continuous law stand for this long, or with 0, for a whole step."""
        if substep_s != self._substep_s:
            self._substep_s = substep_s
            self._regroup()

    def step(
        self,
        v_pu: Floats,
        q_kvar: Floats,
        measured: Bools | None = None,
        available_kw: Floats | float = np.nan,
    ) -> Floats:
        """Return the next setpoints. A DER that has not ``measured`` anything stays where it is."""
        if self._delayed:
            v_pu = self._delay(v_pu)
        waits = None if self._periods is None else self.steps % self._periods != 0
        self.steps += 1
        return self.update(v_pu, q_kvar, measured, available_kw, waits)

    def update(
        self,
        v_pu: Floats,
        q_kvar: Floats,
        measured: Bools | None = None,
        available_kw: Floats | float = np.nan,
        waits: Bools | None = None,
    ) -> Floats:
        """Run the law of each DER that does not wait, once and with no delay, within a step."""
        before, memories = self.state, self.memories
        self.state = state = State(before.t, before.memory, self._zeros, available_kw)
        if self._only:
            q_next_kvar = self._only.kind.update(self._only.parameters, state, v_pu, q_kvar)
        else:
            q_next_kvar = self._update_groups(v_pu, q_kvar)
        state.t = before.t + 1
        if waits is not None:
            q_next_kvar = np.where(waits, self.q_set_kvar, q_next_kvar)
            state.t = np.where(waits, before.t, state.t)
            state.memory = np.where(waits, before.memory, state.memory)
            state.beta = np.where(waits, 0.0, state.beta)
            self.memories = {k: np.where(waits, memories[k], v) for k, v in self.memories.items()}
            if state.p_limit_kw is not None or before.p_limit_kw is not None:
                state.p_limit_kw = np.where(waits, _limit_kw(before), _limit_kw(state))
        if measured is not None:
            q_next_kvar = np.where(measured, q_next_kvar, q_kvar)
            self.forget(~measured)
        self.q_set_kvar = q_next_kvar
        return q_next_kvar

    def forget(self, which: Bools) -> None:
        """Start these DERs' laws again at ``t = 1``."""
        state = self.state
        self.state = State(
            np.where(which, 1.0, state.t),
            np.where(which, 0.0, state.memory),
            np.where(which, 0.0, state.beta),
            state.available_kw,
            None if state.p_limit_kw is None else np.where(which, np.inf, state.p_limit_kw),
        )
        self.memories = {k: np.where(which, self._starts[k], v) for k, v in self.memories.items()}

    def _update_groups(self, v_pu: Floats, q_kvar: Floats) -> Floats:
        """Each law works on copies, so one that edits its arrays in place harms nothing."""
        state, shape = self.state, q_kvar.shape
        q_next_kvar, memory, beta = (np.empty(shape) for _ in range(3))
        available_kw = np.broadcast_to(state.available_kw, shape)
        self.memories = {name: values.copy() for name, values in self.memories.items()}
        for group in self._groups:
            own = (..., group.index)
            part = State(state.t[own], state.memory[own], state.beta[own], available_kw[own])
            for name in group.kind.own_memories:
                setattr(part, name, self.memories[name][own])
            # The analysis relies on `reads_voltage`, so a law is held to it.
            seen_pu = v_pu[own] if group.kind.reads_voltage else v_pu[own] * np.nan
            arguments = (group.parameters, part, seen_pu, q_kvar[own])
            if group.kind.family == "custom":
                q_next_kvar[own] = checked_update(group.kind, *arguments)
            else:
                q_next_kvar[own] = group.kind.update(*arguments)
            memory[own], beta[own] = part.memory, part.beta
            for name in group.kind.own_memories:
                self.memories[name][own] = getattr(part, name)
            if part.p_limit_kw is not None:
                if state.p_limit_kw is None:
                    state.p_limit_kw = np.full(shape, np.inf)
                state.p_limit_kw[own] = part.p_limit_kw
        state.memory, state.beta = memory, beta
        return q_next_kvar

    def _delay(self, v_pu: Floats) -> Floats:
        self._past_v_pu.appendleft(v_pu.copy())
        late_pu = v_pu.copy()
        for steps, index in self._delayed.items():
            # Until enough steps have passed, the first reading is the oldest that there is.
            late_pu[..., index] = self._past_v_pu[min(steps, len(self._past_v_pu) - 1)][..., index]
        return late_pu

    def _regroup(self) -> None:
        names = np.array([rule.rule for rule in self.rules])
        self._zeros = np.zeros(self.q_set_kvar.shape)
        #: Which DERs follow their voltage between steps.
        self.continuous: Bools = np.array([is_continuous(rule) for rule in self.rules])
        step_s = np.where(self.continuous, self._substep_s or self.step_s, self.step_s)
        self._groups: list[_Group] = []
        self._starts: dict[str, Floats] = {}
        for name in dict.fromkeys(names.tolist()):
            if name not in self._kinds:
                self._kinds[name] = instantiate(type(rule_type(name)))
            kind, index = self._kinds[name], np.flatnonzero(names == name)
            rules = [self.rules[i] for i in index]
            if self.guard_gain is not None:
                rules = list(map(_backed_off, rules, self.guard_gain[index].tolist()))
            self._groups.append(
                _Group(kind, index, Parameters(rules, step_s[index], kind.own_settings))
            )
            for key, memory in kind.own_memories.items():
                self._starts.setdefault(key, np.zeros(len(names)))[index] = memory.start
        self.memories = {k: self.memories.get(k, self._zeros + v) for k, v in self._starts.items()}
        #: Whether any law is other than the analysed ones.
        self.has_custom = any(group.kind.family == "custom" for group in self._groups)
        self._only = self._groups[0] if len(self._groups) == 1 and not self.has_custom else None
        delays = np.array([rule.delay_steps for rule in self.rules])
        self._delayed = {int(d): np.flatnonzero(delays == d) for d in np.unique(delays) if d}
        self._past_v_pu = deque(self._past_v_pu, maxlen=int(delays.max()) + 1)
        periods = np.array([rule.update_steps for rule in self.rules])
        self._periods = periods if (periods > 1).any() else None


def _backed_off(rule: DerRule, gain: float) -> DerRule:
    if gain == 1:
        return rule
    return replace(rule, step_kvar_per_pu=gain * rule.step_kvar_per_pu, beta_max=0.0)


def _limit_kw(state: State) -> Floats | float:
    return np.inf if state.p_limit_kw is None else state.p_limit_kw
