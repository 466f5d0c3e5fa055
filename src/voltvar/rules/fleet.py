"""Many DERs stepped as arrays. Each still sees only its own voltage and its own vars."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.rules.base import Parameters, RuleType, State
from voltvar.rules.registry import rule_type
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
        self.steps = 0
        self._past_v_pu: deque[Floats] = deque()
        self._regroup()

    def assign(self, changes: Mapping[int, DerRule]) -> None:
        """Give some DERs new rules. They keep their setpoints and start again at ``t = 1``."""
        for index, rule in changes.items():
            self.rules[index] = rule
        changed = np.zeros(len(self.rules), dtype=bool)
        changed[list(changes)] = True
        self._forget(changed)
        self._regroup()

    def step(self, v_pu: Floats, q_kvar: Floats, measured: Bools | None = None) -> Floats:
        """Return the next setpoints. A DER that has not ``measured`` anything stays where it is."""
        if self._delayed:
            v_pu = self._delay(v_pu)
        before = self.state
        self.state = State(before.t, before.memory, self._no_momentum)
        q_next_kvar = self._update(v_pu, q_kvar)
        self.state.t = before.t + 1
        if self._periods is not None:
            waits = self.steps % self._periods != 0
            q_next_kvar = np.where(waits, self.q_set_kvar, q_next_kvar)
            self.state = State(
                np.where(waits, before.t, self.state.t),
                np.where(waits, before.memory, self.state.memory),
                np.where(waits, 0.0, self.state.beta),
            )
        if measured is not None:
            q_next_kvar = np.where(measured, q_next_kvar, q_kvar)
            self._forget(~measured)
        self.steps += 1
        self.q_set_kvar = q_next_kvar
        return q_next_kvar

    def _update(self, v_pu: Floats, q_kvar: Floats) -> Floats:
        state = self.state
        if len(self._groups) == 1:
            return self._groups[0].kind.update(self._groups[0].parameters, state, v_pu, q_kvar)
        q_next_kvar, memory, beta = (np.empty_like(q_kvar) for _ in range(3))
        for group in self._groups:
            own = (..., group.index)
            part = State(state.t[own], state.memory[own], state.beta[own])
            q_next_kvar[own] = group.kind.update(group.parameters, part, v_pu[own], q_kvar[own])
            memory[own], beta[own] = part.memory, part.beta
        state.memory, state.beta = memory, beta
        return q_next_kvar

    def _delay(self, v_pu: Floats) -> Floats:
        self._past_v_pu.appendleft(v_pu.copy())
        late_pu = v_pu.copy()
        for steps, index in self._delayed.items():
            # Until enough steps have passed, the first reading is the oldest that there is.
            late_pu[..., index] = self._past_v_pu[min(steps, len(self._past_v_pu) - 1)][..., index]
        return late_pu

    def _forget(self, which: Bools) -> None:
        self.state = State(
            np.where(which, 1.0, self.state.t),
            np.where(which, 0.0, self.state.memory),
            np.where(which, 0.0, self.state.beta),
        )

    def _regroup(self) -> None:
        names = np.array([rule.rule for rule in self.rules])
        self._groups = []
        for name in dict.fromkeys(names.tolist()):
            index = np.flatnonzero(names == name)
            parameters = Parameters([self.rules[i] for i in index], self.step_s)
            self._groups.append(_Group(rule_type(name), index, parameters))
        delays = np.array([rule.delay_steps for rule in self.rules])
        self._delayed = {int(d): np.flatnonzero(delays == d) for d in np.unique(delays) if d}
        self._past_v_pu = deque(self._past_v_pu, maxlen=int(delays.max()) + 1)
        periods = np.array([rule.update_steps for rule in self.rules])
        self._periods = periods if (periods > 1).any() else None
        self._no_momentum = np.zeros(self.q_set_kvar.shape)
