"""The study's ``settings``: values for what rule types declare as their own."""

from __future__ import annotations

import contextlib
from typing import Annotated, Any

from pydantic import AfterValidator

from voltvar.errors import InputError, suggest
from voltvar.inputs.quantities import parse_duration
from voltvar.rules.declarations import Setting, SettingValue
from voltvar.rules.registry import rule_names, rule_type
from voltvar.study.validation import Fault, Faults


def _checked(given: dict[str, Any]) -> dict[str, SettingValue]:
    """A DER can be swapped to any rule type, so a setting of any of them is allowed."""
    declared: dict[str, list[Setting]] = {}
    for rule in rule_names():
        for name, setting in rule_type(rule).own_settings.items():
            declared.setdefault(name, []).append(setting)
    settings, faults = {}, []
    for name, value in given.items():
        if name not in declared:
            remedy = f"{suggest(name, declared)} A type of your own needs --plugin FILE."
            faults.append(Fault((name,), f"no rule type has a setting '{name}'", remedy))
            continue
        try:
            settings[name] = _read(name, value, declared[name])
        except InputError as error:
            faults.append(Fault((name,), error.cause, error.remedy or ""))
    if faults:
        raise Faults(faults)
    return settings


def _read(name: str, value: Any, declarations: list[Setting]) -> SettingValue:
    if name.endswith("_s"):
        with contextlib.suppress(ValueError):
            value = parse_duration(value)
    for setting in declarations[:-1]:
        with contextlib.suppress(InputError):
            return setting.read(name, value)
    return declarations[-1].read(name, value)


RuleSettings = Annotated[dict[str, Any], AfterValidator(_checked)]
