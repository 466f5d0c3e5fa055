"""What every federate of a run is told, in a form that an agent can read without the study."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from voltvar.files import write_json
from voltvar.results.folder import read_versioned
from voltvar.rules.substeps import update_period_s

PLAN_FORMAT = 1
#: The most times that the feeder and the agents exchange readings and setpoints inside one step.
MOST_EXCHANGES = 4096


@dataclass(frozen=True)
class AgentSpec:
    """One agent, with its field conditions."""

    name: str
    kvar_max: float
    federate: str  # the name of its host, without the prefix
    noise_pu: float = 0.0
    push_loss: float = 0.0
    push_delay_s: float = 0.0
    #: As in the rules file, for a DER with Volt/Watt. No push changes it.
    nameplate: dict[str, Any] | None = None
    bias_pu: float = 0.0
    guard: bool = False


@dataclass(frozen=True)
class Plan:
    study: Path
    out: Path
    start_s: float
    step_s: float
    steps: int
    agents: tuple[AgentSpec, ...]
    rule_names: tuple[str, ...]
    prefix: str = ""
    seed: int = 0
    #: Simulated seconds for each second of wall time, or None to run as fast as possible.
    speed: float | None = None
    plugins: tuple[str, ...] = ()
    #: The longest that a federate without a launcher waits for the others once it has begun.
    patience_s: float = 1800.0
    #: The part of each rule's ``delay_steps`` that another simulator, as the plant, already adds.
    lag_steps: int = 0
    #: Whether the agents are told their available kW over HELICS, which only some laws read.
    sends_available_kw: bool = False
    #: Whether every rule comes to rest within each step.
    settle: bool = False
    #: The steps before this one are on record. They are taken again, unpaced and unrecorded.
    resume_step: int = 0
    #: The first step and the end of each stretch of the record that kept to the wall clock.
    paced_steps: tuple[tuple[int, int], ...] = ()
    #: For a run that the first release began: the push from which it carries on, and what stood.
    checkpoint: dict[str, Any] | None = None

    @property
    def first_step(self) -> int:
        return self.step_at(self.checkpoint["time_s"]) if self.checkpoint else 0

    @property
    def update_s(self) -> float:
        """The time that one update of a rule stands for."""
        return update_period_s(self.step_s, settle=self.settle)

    def is_paced(self, step: int) -> bool:
        """Return whether a step keeps to the wall clock, or did when it was recorded."""
        if step >= self.resume_step:
            return bool(self.speed)
        return any(first <= step < end for first, end in self.paced_steps)

    def time_s(self, step: int) -> float:
        return round(self.start_s + step * self.step_s, 9)

    def step_at(self, time_s: float) -> int:
        """Return the first step that is not before a time."""
        return math.ceil((time_s - self.start_s) / self.step_s - 1e-6)

    def hosts(self) -> dict[str, list[int]]:
        """Return each agent federate's name, with the indices of the DERs that it hosts."""
        hosts: dict[str, list[int]] = {}
        for index, agent in enumerate(self.agents):
            hosts.setdefault(agent.federate, []).append(index)
        return hosts

    def save(self, path: Path) -> None:
        """Write the plan. Paths under its folder are relative, so that the folder can move."""
        content = asdict(self)
        for key in ("study", "out"):
            value: Path = content[key]
            inside = value.is_relative_to(path.parent)
            content[key] = (value.relative_to(path.parent) if inside else value).as_posix()
        write_json(path, {"format": PLAN_FORMAT, **content})

    @classmethod
    def load(cls, path: Path) -> Plan:
        content = read_versioned(path, PLAN_FORMAT)
        plan = cls(**{k: v for k, v in content.items() if k in cls.__dataclass_fields__})
        return replace(
            plan,
            study=path.parent / content["study"],
            out=path.parent / content["out"],
            agents=tuple(AgentSpec(**agent) for agent in content["agents"]),
            rule_names=tuple(plan.rule_names),
            plugins=tuple(plan.plugins),
            paced_steps=tuple((first, end) for first, end in plan.paced_steps),
        )
