"""What the feeder, the agents and the designer say to each other, and its JSON form."""

from __future__ import annotations

import base64
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.rules.ruleset import RuleSet, rule_from_dict, rule_to_dict
from voltvar.rules.settings import DerRule


@dataclass(frozen=True)
class Swap:
    """Feeder to agent: run this rule from now on."""

    rule: DerRule


@dataclass(frozen=True)
class Notice:
    """Agent or designer to feeder: a warning for the run's record."""

    text: str
    time_s: float


@dataclass(frozen=True)
class Telemetry:
    """Feeder to designer: measurements, one row for each of some steps. See `history`."""

    rows: Floats


@dataclass(frozen=True)
class SensorErrors:
    """Feeder to designer: a step, then what each agent read less what was metered, in each row."""

    rows: Floats


@dataclass(frozen=True)
class GuardReport:
    """Feeder to designer: from this step, each DER runs this share of its rule's step."""

    step: int
    gain: tuple[float, ...]


@dataclass(frozen=True)
class Request:
    """Feeder to designer: design for these rule types, from the data up to ``step``."""

    step: int
    from_step: int  # when the rules are due
    rules: tuple[str, ...]
    positions: tuple[float, ...] | None = None  # of taps and capacitors; None before the start
    scheduled: bool = True  # else a swap asked for it


@dataclass(frozen=True)
class Horizon:
    """Feeder to designer: no request that is still to come is due before this step."""

    step: int


#: A `RuleSet` is a push, from the designer to the agents and the feeder.
Message = RuleSet | Swap | Notice | Telemetry | SensorErrors | GuardReport | Request | Horizon


def encode(message: Message) -> str:
    content: dict[str, Any]
    if isinstance(message, RuleSet):
        content = {"kind": "rules", **message.to_dict()}
    elif isinstance(message, Swap):
        content = {"kind": "swap", "rule": rule_to_dict(message.rule)}
    elif isinstance(message, Telemetry | SensorErrors):
        data = base64.b64encode(message.rows.astype("<f8").tobytes()).decode()
        kind = type(message).__name__.lower()
        content = {"kind": kind, "columns": message.rows.shape[1], "data": data}
    else:
        content = {"kind": type(message).__name__.lower(), **vars(message)}
    return json.dumps(content, allow_nan=False)


def decode(text: str | bytes) -> Message:
    """Return the message, or raise `InputError` if it is malformed."""
    try:
        content = json.loads(text)
        kind = content.get("kind", "rules")
        if kind == "rules":
            return RuleSet.from_dict(content)
        if kind == "swap":
            return Swap(rule_from_dict(content["rule"]))
        if kind == "notice":
            return Notice(str(content["text"]), float(content["time_s"]))
        if kind == "horizon":
            return Horizon(int(content["step"]))
        if kind in ("telemetry", "sensorerrors"):
            values = np.frombuffer(base64.b64decode(content["data"]), dtype="<f8")
            rows = values.reshape(-1, content["columns"])
            return Telemetry(rows) if kind == "telemetry" else SensorErrors(rows)
        if kind == "guardreport":
            return GuardReport(int(content["step"]), tuple(map(float, content["gain"])))
        if kind == "request":
            positions = content["positions"]
            return Request(
                int(content["step"]),
                int(content["from_step"]),
                tuple(content["rules"]),
                None if positions is None else tuple(positions),
                bool(content["scheduled"]),
            )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is not a well-formed message ({error})") from error
    raise InputError(f"its kind, {kind!r}, is unknown")
