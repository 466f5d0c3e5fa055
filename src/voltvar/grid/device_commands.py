"""New settings for a regulator's or a capacitor's control, by OpenDSS's own property names."""

from __future__ import annotations

from collections.abc import Mapping

from voltvar.errors import InputError
from voltvar.grid.controls import Capacitor, TapsAndCapacitors
from voltvar.rules.declarations import SettingValue
from voltvar.rules.ruleset import START_KEYS

#: What a crew or a SCADA system can set on each class of device. A push changes nothing else.
_NUMBERS = {
    "regcontrol": (
        "vreg",
        "band",
        "delay",
        "r",
        "x",
        "revvreg",
        "revband",
        "revr",
        "revx",
        "ldc_z",
    ),
    "capacitor": ("onsetting", "offsetting", "delay", "delayoff", "vmin", "vmax"),
}
_CHOICES: dict[str, dict[str, tuple[SettingValue, ...]]] = {
    "regcontrol": {"reversible": ("no",), "cogen": ("no",), "ptphase": (1,)},
    "capacitor": {"type": ("voltage",), "ptphase": (1,), "terminal": (1,)},
}


def command_device(
    devices: TapsAndCapacitors, name: str, settings: Mapping[str, SettingValue], *, may_place: bool
) -> dict[str, int]:
    """Edit the control of ``regcontrol.reg1`` or ``capacitor.c1``, which may go by its own name.

    Returns:
        Its name and the position to start from, if the settings give one, as ``may_place`` allows.

    Raises:
        InputError: There is no such device, or it takes no such setting. It is left as it was.
    """
    controls = {d.control.lower(): d.name for d in devices.each if isinstance(d, Capacitor)}
    name = controls.get(name.lower(), name.lower())
    if name not in devices.names:
        raise InputError("the model has no such RegControl or switched capacitor")
    kind, settings = name.partition(".")[0], dict(settings)
    position = settings.pop(START_KEYS[kind], None)
    if position is not None and not (may_place and isinstance(position, int)):
        raise InputError(f"`{START_KEYS[kind]}` takes a whole number, and only in the first push")
    choices = _CHOICES[kind] | ({"element": (name,)} if kind == "capacitor" else {})
    for key, value in settings.items():
        is_number = key in _NUMBERS[kind] and not isinstance(value, bool | str)
        if not is_number and value not in choices.get(key, ()):
            raise InputError(f"`{key}` cannot be set to {value!r}")
    devices.edit(name, " ".join(f'{key}="{value}"' for key, value in settings.items()))
    return {} if position is None else {name: int(position)}
