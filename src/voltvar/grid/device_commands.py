"""New settings for a regulator's or a capacitor's control, by OpenDSS's own property names."""

from __future__ import annotations

from collections.abc import Mapping

from voltvar.errors import InputError
from voltvar.grid.context import DssContext
from voltvar.rules.declarations import SettingValue

#: What a crew or a SCADA system can set on each class of control. A push changes nothing else.
SETTABLE = {
    "regcontrol": ("vreg", "band", "delay", "r", "x", "revvreg", "revband", "revr", "revx"),
    "capcontrol": ("onsetting", "offsetting", "delay", "delayoff", "vmin", "vmax"),
}


def command_device(engine: DssContext, device: str, settings: Mapping[str, SettingValue]) -> None:
    """Edit a control such as ``regcontrol.reg1``, or raise `InputError` and leave it as it was."""
    kind = device.partition(".")[0].lower()
    if kind not in SETTABLE or device.lower() not in map(str.lower, engine.names(kind)):
        raise InputError("the model has no such RegControl or CapControl")
    for key, value in settings.items():
        if key not in SETTABLE[kind] or isinstance(value, bool | str):
            raise InputError(f"`{key}` cannot be set to {value!r}")
    engine.edit(device, " ".join(f"{key}={value!r}" for key, value in settings.items()))
