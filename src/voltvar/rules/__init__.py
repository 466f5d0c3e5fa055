"""The control laws: arrays in, arrays out. The names here are all that a plugin needs."""

from voltvar.rules.base import Parameters, RuleType, State, clip, shrink
from voltvar.rules.declarations import Memory, Setting
from voltvar.rules.registry import load_plugin, register
from voltvar.rules.ruleset import RuleSet, load_rules
from voltvar.rules.settings import DerRule, Inverter, Nameplate, SafeSettings, VoltWatt

__all__ = [
    "DerRule",
    "Inverter",
    "Memory",
    "Nameplate",
    "Parameters",
    "RuleSet",
    "RuleType",
    "SafeSettings",
    "Setting",
    "State",
    "VoltWatt",
    "clip",
    "load_plugin",
    "load_rules",
    "register",
    "shrink",
]
