"""The OpenDSS commands of a study's events, tried at load on a copy of the model."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from voltvar.errors import InputError, name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.checks.references import check_references
from voltvar.grid.checks.values import check_definitions, check_power_factors
from voltvar.grid.context import DssContext
from voltvar.grid.ders import DER_CLASSES
from voltvar.grid.model_state import take_up_switch_states
from voltvar.grid.network import Network
from voltvar.grid.script import Script
from voltvar.grid.terminals import Terminals
from voltvar.study.schema import Study

_WITH_SHAPES = ("Load", *DER_CLASSES, "Vsource", "Isource")
_SWITCHING = re.compile(r"""\s*(open|close)\s+["']?line\.[^\n]*""", re.IGNORECASE)


@dataclass(frozen=True)
class EventCommand:
    at_s: float
    text: str
    place: str  # in the study, such as events[2]

    @property
    def only_switches(self) -> bool:
        """Whether it plainly leaves every load and generator as it is."""
        return bool(_SWITCHING.fullmatch(self.text))


def event_commands(study: Study) -> list[EventCommand]:
    """Return the study's commands in time order, and in its own order at one time."""
    listed = (
        EventCommand(event.at_s, event.command, f"events[{i}]")
        for i, event in enumerate(study.events)
        if event.command
    )
    return sorted(listed, key=lambda command: command.at_s)


def run_event_command(script: Script, command: EventCommand, study: Study) -> None:
    """Run it. A SwtControl that it gives a new `action` moves at once, whatever its delay."""
    engine = script.engine

    def actions() -> dict[str, str]:
        return {name: engine.ask(f'? "{name}.action"') for name in engine.names("SwtControl")}

    before = actions()
    script.run_event(command.text, study.source, command.place)
    for control, action in actions().items():
        if action != before.get(control, "close"):
            engine.edit(control, f"state={action}")


@dataclass
class Rehearsal:
    """What the commands did to the copy."""

    notes: list[str] = field(default_factory=list)
    #: Each PVSystem, Storage and Generator that a command changed, with the event's place.
    changed: dict[str, str] = field(default_factory=dict)

    def refuse_changes_to(self, elements: Iterable[str | None], study: Study) -> None:
        for element in elements:
            if element in self.changed:
                raise InputError(
                    f"{element} runs as a DER, so a command has no effect on it",
                    file=study.source,
                    place=self.changed[element],
                    remedy="To take it off line, give the event its `der` and a `trip`.",
                )


def rehearse(copy: Script, study: Study, terminals: Terminals) -> Rehearsal:
    """Run every command on ``copy``, and tell ``terminals`` of the buses that come alive.

    Raises:
        InputError: A command is one that OpenDSS, or a running study, cannot take.
    """
    engine, result, known = copy.engine, Rehearsal(), copy.notes()
    end_s = study.time.start_s + (study.time.steps - 1) * study.time.step_s
    take_up_switch_states(engine, copy.closed)
    for command in event_commands(study):
        shapes, plants = ({}, {}) if command.only_switches else (_shapes(engine), _plants(engine))
        run_event_command(copy, command, study)
        try:
            if not command.only_switches:
                _check(engine, shapes)
                now = _plants(engine)
                result.changed |= {n: command.place for n in plants if now.get(n) != plants[n]}
            if terminals.has_dead_phases and command.at_s <= end_s:
                engine.build_admittance()
                terminals.adopt_live_buses(Terminals(engine, Network(engine)))
        except InputError as error:
            raise error.within(study.source, command.place) from None
    result.notes = [f"In the events: {note}" for note in copy.notes() if note not in known]
    return result


def _check(engine: DssContext, shapes: dict[str, list[str]]) -> None:
    if not engine.names("Vsource"):
        raise InputError("it leaves no voltage source", remedy="Open the line next to it instead.")
    findings = Findings()
    check_power_factors(engine, findings)
    check_definitions(engine, findings)
    check_references(engine, findings)
    findings.raise_errors()
    now = _shapes(engine)
    if reshaped := [name for name in shapes if now.get(name, shapes[name]) != shapes[name]]:
        raise InputError(
            f"it changes the shape or `status` of {name_some(reshaped)}, fixed for a whole run",
            remedy="Change its `kW` instead, or put the change into the shape or the profile.",
        )


def _shapes(engine: DssContext) -> dict[str, list[str]]:
    found = {}
    for kind in _WITH_SHAPES:
        keys = ["yearly", "daily", "duty", *["status"] * (kind == "Load")]
        for element in engine.names(kind):
            engine.select(element)
            found[element] = [engine.text(key) for key in keys]
    return found


def _plants(engine: DssContext) -> dict[str, tuple[str, bool, float]]:
    found = {}
    for kind in DER_CLASSES:
        scale = engine.dss.Solution.GenMult() if kind == "Generator" else 1.0
        for element in engine.names(kind):
            is_open = engine.select(element).IsOpen(1, 0)
            found[element] = (engine.dss.Element.ToJSON(), is_open, scale)
    return found
