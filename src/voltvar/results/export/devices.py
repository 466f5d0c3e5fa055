"""The settings of regulators and capacitors: as OpenDSS commands, and as a table for a crew."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from voltvar.clock import format_time
from voltvar.errors import InputError
from voltvar.results.csv_file import csv_text
from voltvar.results.export.opendss import QUOTABLE
from voltvar.rules.declarations import SettingValue
from voltvar.rules.device_settings import device_command
from voltvar.rules.ruleset import RuleSet

_HEAD = """\
! Regulator and capacitor settings from voltvar, version {version}, to hold from {when}.
! Redirect to this file after the model, or at that time in a time series with `controlmode=time`.
"""
_MOST_STEPS = 1000
#: Each column of the table, with its OpenDSS property.
_COLUMNS = {
    "set_point_v": "vreg",
    "bandwidth_v": "band",
    "line_drop_r_v": "r",
    "line_drop_x_v": "x",
    "close_below_v": "onsetting",
    "open_above_v": "offsetting",
    "delay_s": "delay",
}
_REMARKS = {
    "type": "Switch on voltage.",
    "reversible": "Regulate forward in reverse flow.",
    "cogen": "Use these settings in reverse flow too.",
    "ldc_z": "Compensate by R and X, not by Z.",
    "ptphase": "Sense the first phase.",
    "element": "Sense at the bank.",
}


def device_script(rules: RuleSet) -> dict[str, str]:
    """Return ``devices.dss``, or nothing if the rules have no device settings."""
    lines: list[str] = []
    for name, settings in rules.devices.items():
        try:
            lines += _commands(name, settings)
        except InputError as error:
            remedy = "Export a rules file as a run or `voltvar design` wrote it."
            raise InputError(error.cause, place=f"device {name!a}", remedy=remedy) from None
    head = _HEAD.format(version=rules.version, when=format_time(rules.from_s))
    return {"devices.dss": "\n".join([head, *lines, ""])} if lines else {}


def device_table(rules: RuleSet) -> dict[str, str]:
    """Return ``devices.csv``, with volts as each control sees them, or nothing."""
    expected = rules.details.get("device_positions")
    rows = [
        [
            name,
            format_time(rules.from_s),
            *(settings.get(key) for key in _COLUMNS.values()),
            expected.get(name) if isinstance(expected, dict) else None,
            " ".join(remark for key, remark in _REMARKS.items() if key in settings),
            rules.version,
        ]
        for name, settings in rules.devices.items()
    ]
    header = ["device", "from", *_COLUMNS, "expected_position", "remarks", "version"]
    return {"devices.csv": csv_text(header, rows)} if rows else {}


def _commands(name: str, settings: Mapping[str, SettingValue]) -> Iterator[str]:
    changes, start = device_command(name, settings)
    is_bank = name.startswith("capacitor.")
    control = str(settings.get("control")) if is_bank else name
    if is_bank and not control.startswith("capcontrol."):
        raise InputError("`control` does not name its CapControl")
    if not (QUOTABLE.fullmatch(name) and QUOTABLE.fullmatch(control)):
        raise InputError("its name cannot stand in an OpenDSS command")
    yield f'Edit "{control}" {changes}'
    if start is not None and is_bank:
        steps = settings.get("steps", 1)
        if type(steps) is not int or not 0 < steps <= _MOST_STEPS:
            raise InputError(f"`steps` is {steps!r}")
        states = " ".join(str(int(step < start)) for step in range(steps))
        yield f'Edit "{name}" states=[{states}]  ! where it starts'
        yield f'{"Close" if start else "Open"} "{name}" 1'
    elif start is not None:
        yield f'Edit "{name}" tapnum={start}  ! where it starts'
