"""From a study to a plan and an empty run folder."""

from __future__ import annotations

import re
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from voltvar.clock import format_time
from voltvar.files import write_json
from voltvar.results import tables
from voltvar.results.folder import RUN_FORMAT, RunFolder
from voltvar.rules.registry import ANALYSED, BUILT_IN, plugin_files, rule_names
from voltvar.rules.ruleset import nameplate_to_dict
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.plan import AgentSpec, Plan
from voltvar.simulation.setup.step_notes import step_notes
from voltvar.study.loader import save_study
from voltvar.study.schema import Study


def make_plan(
    study: Study, der_config: DerConfiguration, out: Path, speed: float | None = None
) -> Plan:
    pooled = study.federation.hosting == "pooled"
    hosts = ["agents"] * len(der_config.inverters) if pooled else _host_names(der_config.der_names)
    agents = tuple(
        AgentSpec(
            inverter.name,
            inverter.nameplate.kvar_rating,
            host,
            noise_pu=options.noise_pu or 0.0,
            push_loss=options.push_loss or 0.0,
            push_delay_s=options.push_delay_s or 0.0,
            nameplate=nameplate_to_dict(inverter.nameplate)
            if inverter.nameplate.volt_watt
            else None,
            bias_pu=options.bias_pu or 0.0,
            guard=options.step_kvar_per_pu is None if options.guard is None else options.guard,
        )
        for inverter, options, host in zip(
            der_config.inverters, der_config.options, hosts, strict=True
        )
    )
    wall_step_s = study.time.step_s / speed if speed else 0.0
    return Plan(
        study=out / "study.yaml",
        out=out,
        start_s=study.time.start_s,
        step_s=study.time.step_s,
        steps=study.time.steps,
        agents=agents,
        rule_names=rule_names(),
        prefix=study.federation.prefix,
        seed=study.seed,
        speed=speed,
        plugins=tuple(map(str, plugin_files())),
        sends_available_kw=_needs_available_kw(der_config),
        settle=study.time.settle,
        patience_s=study.design.timeout_s + study.federation.timeout_s + wall_step_s,
    )


def _needs_available_kw(der_config: DerConfiguration) -> bool:
    """A live swap to a type that reads its kW turns the signal on later, in the feeder's link."""
    planned = {i.rule for i in der_config.inverters} | {e.rule for e, _ in der_config.events}
    curves = (inverter.nameplate.volt_watt for inverter in der_config.inverters)
    return bool(planned - {None, *ANALYSED} or rule_names() != BUILT_IN or any(curves))


def _host_names(der_names: list[str]) -> list[str]:
    """Return names that are safe as HELICS keys and as file names."""
    plain = [re.sub(r"[^A-Za-z0-9_-]", "_", name)[:64] for name in der_names]
    uses = Counter(name.lower() for name in plain)
    return [
        f"agent_{name}" if uses[name.lower()] == 1 else f"agent{i}_{name}"
        for i, name in enumerate(plain)
    ]


def federate_names(plan: Plan) -> list[str]:
    return [plan.prefix + name for name in ("feeder", *plan.hosts(), "designer")]


def begin_run(
    study: Study,
    der_config: DerConfiguration,
    plan: Plan,
    engine: str,
    notes: list[str],
    facts: dict[str, Any],
) -> None:
    """Say in the run folder what is about to run, and give it empty tables."""
    folder = RunFolder(plan.out)
    save_study(study, folder / "study.yaml")
    notes = [
        *notes,
        *der_config.notes,
        *_event_notes(study, plan),
        *step_notes(study, der_config),
    ]
    if study.design.source == "forecast":
        notes.append("The designer saw each coming period in advance (`source: forecast`).")
    setup = {
        "format": RUN_FORMAT,
        "voltvar": version("voltvar"),
        "title": study.source.stem if study.source else Path(study.feeder).stem,
        "engine": engine,
        "federates": federate_names(plan),
        "start_s": plan.start_s,
        "step_s": plan.step_s,
        "steps": plan.steps,
        "settle": plan.settle,
        "every_steps": study.output.every_steps,
        "speed": plan.speed,
        "target_pu": study.design.target_pu,
        "range_pu": list(study.range_pu),
        "controls": study.controls,
        "design_source": study.design.source,
        "notes": list(dict.fromkeys(notes)),
        "ders": [
            {"name": each.name, **nameplate_to_dict(each.nameplate)}
            for each in der_config.inverters
        ],
        **facts,
    }
    tables.PartWriter(folder / "ders.parquet", tables.DERS, 1)
    tables.PartWriter(folder / "feeder.parquet", tables.FEEDER, 1)
    tables.PartWriter(folder / "devices.parquet", tables.DEVICES, 1)
    tables.PartWriter(folder / "curtailment.parquet", tables.CURTAILMENT, 1)
    write_json(folder / "run.json", setup)


def _event_notes(study: Study, plan: Plan) -> list[str]:
    notes = []
    for event in study.events:
        what = f"for {event.der}" if event.der else f"`{event.command}`"
        about = f"The event {what} at {format_time(event.at_s)}"
        if plan.step_at(event.at_s) >= plan.steps:
            notes.append(f"{about} comes after the end, and never happens.")
        elif event.at_s < plan.start_s:
            notes.append(f"{about} comes before the start, and has happened by then.")
    return notes
