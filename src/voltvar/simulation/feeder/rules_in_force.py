"""The feeder's copy of the rules that the agents run: the pushes, and the swaps made since."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet, rule_to_dict
from voltvar.rules.settings import DerRule
from voltvar.simulation.feeder.journal import Journal
from voltvar.simulation.feeder.schedule import TimedSwap
from voltvar.simulation.precedence import is_outranked
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import Plan


class RulesInForce:
    def __init__(self, der_config: DerConfiguration, plan: Plan, journal: Journal) -> None:
        self._der_config, self._plan, self._journal = der_config, plan, journal
        self._waiting: deque[RuleSet] = deque()
        self._newest = 0
        #: None until the first push. Each change makes a new object.
        self.rules: RuleSet | None = None

    def receive(self, push: RuleSet) -> None:
        """Keep a push until it is due, or raise `InputError`."""
        if [rule.name for rule in push.ders] != self._der_config.der_names:
            raise InputError("its DERs are not the run's")
        if push.version <= self._newest:
            raise InputError(f"it is stale: version {push.version}, after {self._newest}")
        self._newest = push.version
        self._waiting.append(push)

    def take_due(self, step: int) -> list[RuleSet]:
        """Put the pushes that hold from this step into force, and return them."""
        due = []
        while self._waiting and self._plan.step_at(self._waiting[0].from_s) <= step:
            push = self._waiting.popleft()
            pairs = zip(push.ders, (self.rules or push).ders, strict=True)
            ders = tuple(held if is_outranked(new, held) else new for new, held in pairs)
            self.rules = replace(push, ders=ders)
            due.append(push)
        return due

    def swap(self, swap: TimedSwap) -> DerRule | None:
        """Give a DER another rule type, on its safe settings. Return its rule if that changed."""
        assert self.rules
        ders, time_s = list(self.rules.ders), self._plan.time_s(swap.step)
        old = ders[swap.der]
        if old.rule == swap.rule:
            return None
        assert old.safe, "the designer gives every rule its safe settings"
        inverter = replace(self._der_config.inverters[swap.der], rule=swap.rule)
        try:
            new = ders[swap.der] = rule_type(swap.rule).initial(inverter, old.safe)
        except InputError as error:
            self._journal.warn(f"{old.name} was not swapped to {swap.rule}: {error.cause}.", time_s)
            return None
        self.rules = replace(self.rules, ders=tuple(ders))
        self._journal.note(
            "swap", time_s, der=new.name, was=old.rule, rule=new.rule, live=swap.live,
            settings=rule_to_dict(new),
        )  # fmt: skip
        self._journal.last_event = f"{format_time(time_s)} {new.name}: {old.rule} to {new.rule}"
        return new
