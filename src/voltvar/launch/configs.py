"""Filling in the HELICS configs of `voltvar.helics_configs`.

``${name}`` stands for a value. A list entry that mentions ``${agent}``, or a key that belongs to
another simulator, is repeated for each of them, which may be none.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from voltvar.files import write_json
from voltvar.launch.addresses import core_arguments
from voltvar.simulation.setup.plan import Plan
from voltvar.study.schema import Study

if TYPE_CHECKING:
    from voltvar.simulation.external.site import ExternalSite

#: For each name that repeats a list entry, the values of each repetition.
_Repeats = Mapping[str, list[dict[str, str]]]


@dataclass(frozen=True)
class Member:
    """One federate, ready to start."""

    name: str  # without the prefix; also the stem of its config and its log
    module: str
    config: Path

    def command(self, *, relative: bool = False) -> list[str]:
        return python_module(self.module, self.config.name if relative else str(self.config))


def python_module(module: str, *arguments: str) -> list[str]:
    """Return the command for a federate: this very Python, whatever `python` on the path is."""
    # -P keeps files in the working directory from being imported in place of libraries.
    return [sys.executable, "-P", "-m", f"voltvar.federates.{module}", *arguments]


def write_configs(
    folder: Path,
    study: Study,
    plan: Plan,
    broker: str,
    listen: str | None = None,
    external: ExternalSite | None = None,
) -> list[Member]:
    """Write the plan and each federate's HELICS config. ``external`` is another simulator's."""
    transmission, hosts = study.federation.transmission, list(plan.hosts())
    step_s = 1.0 if external and external.mapping.time_unit == "step" else plan.step_s
    values: dict[str, Any] = {
        "prefix": plan.prefix,
        "core_init": core_arguments(broker, listen),
        "step_s": step_s,
        "quarter_step_s": step_s / 4,
        "half_step_s": step_s / 2,
        "three_quarter_step_s": step_s * 0.75,
    }
    sources = [transmission.voltage_key] if transmission else []
    repeats = {
        "agent": [{"agent": host} for host in hosts],
        "source_voltage_key": [{"source_voltage_key": key} for key in sources],
    }
    if external:
        repeats["input_key"] = [{"input_key": key} for key in external.wiring.inputs]
        repeats["output_key"] = [
            {"output_key": key, "output_type": kind if kind in ("double", "vector") else "string"}
            for key, kind in external.wiring.outputs.items()
        ]
    feeder = "bridge" if external else "feeder"
    modules = {"feeder": feeder, **dict.fromkeys(hosts, "agent"), "designer": "designer"}
    folder.mkdir(exist_ok=True)
    plan.save(folder / "plan.json")
    members = [Member(name, module, folder / f"{name}.json") for name, module in modules.items()]
    for member in members:
        template = json.loads(
            (files("voltvar.helics_configs") / f"{member.module}.json").read_bytes()
        )
        write_json(member.config, _fill(template, {**values, "host": member.name}, repeats))
    return members


def _fill(node: Any, values: Mapping[str, Any], repeats: _Repeats) -> Any:
    if isinstance(node, dict):
        return {key: _fill(value, values, repeats) for key, value in node.items()}
    if isinstance(node, list):
        filled = []
        for entry in node:
            repeated = [name for name in _names(entry) if name in repeats]
            each = repeats[repeated[0]] if repeated else [{}]
            filled += [_fill(entry, {**values, **more}, repeats) for more in each]
        return filled
    if not isinstance(node, str):
        return node
    whole = node.removeprefix("${").removesuffix("}")
    return (
        values[whole]
        if node.startswith("${") and whole in values
        else Template(node).substitute(values)
    )


def _names(entry: Any) -> set[str]:
    """Return the values that a list entry needs, other than in lists of its own."""
    texts = entry.values() if isinstance(entry, dict) else [entry]
    return {n for text in texts if isinstance(text, str) for n in Template(text).get_identifiers()}
