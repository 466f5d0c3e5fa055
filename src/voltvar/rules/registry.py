"""The rule types that are known: built in, installed by entry point, or loaded from a file."""

from __future__ import annotations

import functools
import importlib.util
import re
import sys
import traceback
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from typing import TypeVar

from voltvar.errors import InputError, suggest
from voltvar.rules.base import Parameters, RuleType, State, instantiate
from voltvar.rules.constant_pf import ConstantPowerFactor
from voltvar.rules.constant_q import ConstantReactivePower
from voltvar.rules.curve import CategoryA, CategoryB, Curve
from voltvar.rules.incremental import Accelerated, Incremental, Untrained
from voltvar.rules.off import Off
from voltvar.rules.settings import DerRule
from voltvar.rules.watt_var import WattVar

ENTRY_POINT_GROUP = "voltvar.rules"
_RESERVED = ("central", "as_written", "own_controls", "controls_only")  # rows of a comparison

_types: dict[str, RuleType] = {
    kind.name: instantiate(kind)
    for kind in (Off, CategoryA, CategoryB, Untrained, Curve, Incremental, Accelerated)
}
#: The built-in types whose laws the analysis describes.
ANALYSED = tuple(_types)
_types |= {
    kind.name: instantiate(kind) for kind in (ConstantPowerFactor, ConstantReactivePower, WattVar)
}
BUILT_IN = tuple(_types)
_plugin_files: list[Path] = []

_Kind = TypeVar("_Kind", bound=type[RuleType])


def register(kind: _Kind) -> _Kind:
    """Make a `RuleType` subclass available under its ``name``. Use it as a decorator.

    Returns:
        The class, unchanged.

    Raises:
        InputError: Its name, or that of a `Setting` or `Memory`, is malformed or taken, or a
            setting's default is outside its own range.
    """
    name = getattr(kind, "name", "")
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in BUILT_IN + _RESERVED:
        raise InputError(
            f"the rule type {kind.__name__} cannot be named '{name}'",
            remedy="Give it a `name` of its own, in lower-case letters, digits and underscores.",
        )
    instance = instantiate(kind)
    taken = instance.own_settings.keys() & {*dir(Parameters([], 1.0)), *dir(RuleType)}
    taken |= instance.own_memories.keys() & {*State.__dataclass_fields__, *dir(RuleType)}
    if taken:
        raise InputError(
            f"the rule type '{name}' declares `{min(taken)}`, which every rule type already has",
            remedy="Give it another name.",
        )
    instance.read_settings({})
    _types[name] = instance
    return kind


def load_plugin(file: str | PathLike[str]) -> None:
    """Run a Python file that registers rule types. Nothing but this call ever runs one.

    Args:
        file: Its path. A file that is already loaded is not run again.

    Raises:
        InputError: The file is missing, fails, or registers nothing.
    """
    path = Path(file).resolve()
    if path in _plugin_files:
        return
    spec = importlib.util.spec_from_file_location(f"voltvar_plugin_{len(_plugin_files)}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError("there is no such Python file", file=file, remedy="Check --plugin.")
    before = dict(_types)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        raise InputError(
            f"the plugin failed to load: {type(error).__name__}: {error}",
            file=file,
            place=f"line {frames[-1].lineno}" if frames else None,
        ) from error
    if _types == before:
        raise InputError(
            "the plugin registers no rule type",
            file=file,
            remedy="Put @voltvar.rules.register above its RuleType subclass.",
        )
    _plugin_files.append(path)


def plugin_files() -> tuple[Path, ...]:
    """Return the files loaded so far, which child processes have to load too."""
    return tuple(_plugin_files)


@functools.cache
def _load_entry_points() -> None:
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            register(entry.load())
        except Exception as error:
            raise InputError(
                f"the installed rule type '{entry.name}' failed to load: {error}",
                remedy=f"Mend or uninstall the package that provides {entry.value}.",
            ) from error


def rule_names() -> tuple[str, ...]:
    """Return every rule type's name: the built-in ones, then the others in alphabetical order."""
    _load_entry_points()
    return BUILT_IN + tuple(sorted(set(_types) - set(BUILT_IN)))


def rule_type(name: str) -> RuleType:
    """Return the rule type of that name."""
    if name not in _types and name not in rule_names():
        raise InputError(
            f"there is no rule type '{name}'",
            remedy=f"{suggest(name, rule_names())} A type of your own needs --plugin FILE.",
        )
    return _types[name]


def is_continuous(rule: DerRule) -> bool:
    """Return whether a DER follows its voltage between steps.

    One that the study gives a delay or an update period is a sampled device, whatever its law.
    """
    return rule_type(rule.rule).continuous and not rule.delay_steps and rule.update_steps == 1
