"""A set of rules, and its JSON form: both the rules file and the body of a push."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from voltvar.errors import InputError
from voltvar.files import write_json
from voltvar.rules.curve import V_REF_RANGE_PU
from voltvar.rules.declarations import Setting, SettingValue
from voltvar.rules.registry import rule_names, rule_type
from voltvar.rules.ride_through import CATEGORIES
from voltvar.rules.settings import (
    CURVE_KEYS,
    DEFAULT_KVAR_PER_KVA,
    DerRule,
    Inverter,
    Nameplate,
    SafeSettings,
    VoltWatt,
)

RULES_FORMAT = 1
MAX_DELAY_STEPS = 1000

_RANGES = {
    "v_ref_pu": V_REF_RANGE_PU,
    "deadband_pu": (0, 1),
    "droop_pu_per_kvar": (0, math.inf),
    "q_max_kvar": (0, math.inf),
    "step_kvar_per_pu": (0, math.inf),
    "beta_max": (0, 1),
    "response_s": (0, math.inf),
    "delay_steps": (0, MAX_DELAY_STEPS),
    "update_steps": (1, math.inf),
}
_PLUGIN_V_REF_RANGE_PU = (0.0, 2.0)  # the standard's range binds only the built-in laws
_OPTIONAL_NUMBERS = ("kvar_absorb_max", "no_vars_below_kw", "full_vars_from_kw")
_OPTIONAL_KEYS = (*_OPTIONAL_NUMBERS, "priority", "volt_watt", "ride_through")
_WHOLE_KEYS = frozenset(("delay_steps", "update_steps", "version", "phases"))
_SAFE_KEYS = tuple(each.name for each in fields(SafeSettings))
_COST_KEYS = ("cost", "floor", "cost_no_control", "cost_untrained")
#: For each regulator or capacitor, such as ``regcontrol.reg1``, OpenDSS properties and values.
DeviceSettings = Mapping[str, Mapping[str, SettingValue]]


@dataclass(frozen=True)
class RuleSet:
    """One rule for each DER, with what the designer found out about them.

    Costs are the paper's ``Σ (v − target)²`` in pu², as a mean over the design's scenarios with
    the rules at rest in the linear model. A figure that is not known is None.

    Attributes:
        ders: The rules.
        version: Rises with each push of a run.
        from_s: When they hold, in seconds from the first midnight.
        step_s: The time step that they were designed for.
        cost: Of these rules.
        floor: Of the best dispatch, which no local rule beats.
        cost_no_control: With no vars.
        cost_untrained: Of the plain integrator.
        train_s: The wall time of training.
        verdict: That of `voltvar.analysis.check_rules`.
        warnings: What the user should know.
        details: How they were made. Its keys may change.
        devices: The settings that go to regulators and capacitors with these rules.
    """

    ders: tuple[DerRule, ...]
    version: int = 1
    from_s: float = 0.0
    step_s: float | None = None
    cost: float | None = None
    floor: float | None = None
    cost_no_control: float | None = None
    cost_untrained: float | None = None
    train_s: float | None = None
    verdict: str | None = None
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    devices: DeviceSettings = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the rules file."""
        head = {k: v for k, v in vars(self).items() if k != "ders"}
        head.update(warnings=list(self.warnings), details=dict(self.details))
        head["devices"] = {name: dict(values) for name, values in self.devices.items()}
        return {"format": RULES_FORMAT, **head, "ders": [rule_to_dict(r) for r in self.ders]}

    @classmethod
    def from_dict(cls, content: object, *, any_type: bool = False) -> RuleSet:
        """Check and read the content of a rules file. Unknown keys are passed over."""
        if not isinstance(content, dict) or not isinstance(content.get("ders"), list):
            raise InputError("it has no list `ders`", remedy="Make rules with `voltvar design`.")
        if content.get("format", RULES_FORMAT) not in (RULES_FORMAT, str(RULES_FORMAT)):
            raise InputError(
                f"its format is {content['format']!r}, and this release reads {RULES_FORMAT}",
                remedy="Upgrade voltvar.",
            )
        ders = tuple(rule_from_dict(entry, any_type=any_type) for entry in content["ders"])
        repeated = [name for name, count in Counter(d.name for d in ders).items() if count > 1]
        if repeated or not ders:
            cause = f"'{repeated[0]}' has two rules" if repeated else "`ders` is empty"
            raise InputError(cause, remedy="Give each DER one rule.")
        figures: dict[str, Any] = {
            key: _number(content, key, 0, math.inf)
            for key in ("version", "from_s", "step_s", "train_s", *_COST_KEYS)
            if content.get(key) is not None
        }
        warnings, details = content.get("warnings"), content.get("details")
        return cls(
            ders=ders,
            verdict=content.get("verdict"),
            warnings=tuple(map(str, warnings)) if isinstance(warnings, list) else (),
            details=details if isinstance(details, dict) else {},
            devices=_read_devices(content.get("devices") or {}),
            **figures,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the rules file."""
        write_json(Path(path), self.to_dict())


def load_rules(path: str | PathLike[str], *, any_type: bool = False) -> RuleSet:
    """Read a rules file.

    Args:
        path: From `voltvar design`, `RuleSet.save` or a run folder's ``rules``.
        any_type: Read it even if the plugins that it needs to run are not loaded.

    Raises:
        InputError: It cannot be read, or a value is missing or out of range.
    """
    remedy = "Give a file from `voltvar design`, or one from a run folder's rules/."
    try:
        return RuleSet.from_dict(json.loads(Path(path).read_bytes()), any_type=any_type)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path, remedy=remedy) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not JSON: {error}", file=path, remedy=remedy) from error
    except InputError as error:
        raise error.within(path) from None


def rule_to_dict(rule: DerRule) -> dict[str, Any]:
    """Return one DER's entry in the rules file."""
    entry = {key: value for key, value in vars(rule).items() if value is not None and value != {}}
    if rule.nameplate:
        entry["nameplate"] = nameplate_to_dict(rule.nameplate)
    if rule.safe:
        entry["safe"] = dict(vars(rule.safe))
    return entry


def nameplate_to_dict(plate: Nameplate) -> dict[str, Any]:
    """Return a nameplate as JSON holds it, without the functions that the DER does not have."""
    content = {k: v for k, v in vars(plate).items() if v is not None or k not in _OPTIONAL_KEYS}
    if curve := plate.volt_watt:
        content["volt_watt"] = {**vars(curve), "v_pu": [*curve.v_pu], "p_pu": [*curve.p_pu]}
    return content


def rule_from_dict(entry: object, *, any_type: bool = False) -> DerRule:
    """Check and read one DER's entry in the rules file."""
    if not isinstance(entry, dict) or not all(
        isinstance(entry.get(key), str) for key in ("name", "rule")
    ):
        raise InputError("an entry of `ders` has no `name` or no `rule`", remedy="Give it both.")
    try:
        return _read_rule(entry, any_type)
    except InputError as error:
        raise error.within(place=f"DER {entry['name']}") from None


def _read_rule(entry: dict[str, Any], any_type: bool) -> DerRule:
    name = entry["rule"]
    kind = None if any_type and name not in rule_names() else rule_type(name)
    values: dict[str, Any] = {"restart": entry.get("restart") is True}
    if entry.get("nameplate") is not None:
        values["nameplate"] = nameplate_from_dict(entry["nameplate"])
    if entry.get("safe") is not None:
        safe = [_number(entry["safe"], key, 0, math.inf) for key in _SAFE_KEYS]
        values["safe"] = SafeSettings(*safe)
    if entry.get("settings") is not None:
        values["settings"] = _read_values(entry["settings"], "`settings`")
    required = kind.required_keys if kind else CURVE_KEYS
    for key, (low, high) in _RANGES.items():
        if key == "v_ref_pu" and (not kind or kind.family == "custom"):
            low, high = _PLUGIN_V_REF_RANGE_PU
        if key in required or entry.get(key) is not None:
            values[key] = _number(entry, key, low, high)
    rule = DerRule(name=entry["name"], rule=name, **values)
    return kind.checked(rule, frozenset(values)) if kind else rule


def _read_devices(content: object) -> DeviceSettings:
    if not isinstance(content, dict):
        raise InputError(
            "`devices` is not a mapping", remedy="Give each device's settings by name."
        )
    return {name: _read_values(values, f"the device {name}") for name, values in content.items()}


def _read_values(content: object, what: str) -> dict[str, SettingValue]:
    if not isinstance(content, dict) or not all(
        isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e300)
        for value in content.values()
    ):
        raise InputError(f"{what} is malformed", remedy="Give a number or a word for each name.")
    return dict(content)


def nameplate_from_dict(content: Any) -> Nameplate:
    """Check and read what `nameplate_to_dict` returns."""
    values: dict[str, Any] = {k: _number(content, k, 0, math.inf) for k in ("kvar_max", "kva")}
    for key in ("kw", "phases", "nominal_v", *_OPTIONAL_NUMBERS):
        if content.get(key) is not None:
            values[key] = _number(content, key, 0, math.inf)
    for key, convert in (("bus", str), ("element", str), ("delta", bool)):
        if content.get(key) is not None:
            values[key] = convert(content[key])
    for key, choices in (("priority", ("var", "watt")), ("ride_through", tuple(CATEGORIES))):
        if content.get(key) is not None:
            values[key] = Setting(choices[0], choices=choices).read(key, content[key])
    if content.get("volt_watt") is not None:
        values["volt_watt"] = _read_volt_watt(content["volt_watt"])
    return Nameplate(**values)


def _read_volt_watt(content: Any) -> VoltWatt:
    axes = [content.get(key) if isinstance(content, dict) else None for key in ("v_pu", "p_pu")]
    v_pu, p_pu = (
        tuple(_number({"volt_watt": x}, "volt_watt", 0, math.inf) for x in axis)
        if isinstance(axis, list)
        else ()
        for axis in axes
    )
    if not 2 <= len(v_pu) == len(p_pu) or any(a >= b for a, b in pairwise(v_pu)):
        raise InputError(
            "`volt_watt` is malformed",
            remedy="Give `v_pu` two or more rising voltages, and `p_pu` a limit for each.",
        )
    response_s = _number({"response_s": VoltWatt.response_s, **content}, "response_s", 0, math.inf)
    return VoltWatt(v_pu, p_pu, response_s, content.get("of_available") is True)


def _number(content: object, key: str, low: float, high: float) -> Any:
    value = content.get(key) if isinstance(content, dict) else None
    whole = key in _WHOLE_KEYS
    # A push can hold 200,000 numbers, so the usual case comes first.
    if type(value) is (int if whole else float) and low <= value <= high and value <= 1e300:
        return value
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not low <= value <= min(high, 1e300)
        or (whole and value != int(value))
    ):
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(
            f"`{key}` is {'missing' if value is None else repr(value)}",
            remedy=f"Give a {'whole ' if whole else ''}number {span}.",
        )
    return int(value) if whole else float(value)


def inverter_from_rating(name: str, rule: str, kvar_max: float) -> Inverter:
    """Return an inverter of which only the var rating is known, as in a problem file."""
    return Inverter(name, rule, Nameplate(kvar_max, kva=kvar_max / DEFAULT_KVAR_PER_KVA))
