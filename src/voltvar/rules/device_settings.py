"""What a push may say to a regulator or a capacitor, by OpenDSS's own property names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from voltvar.errors import InputError
from voltvar.rules.declarations import SettingValue

#: The key by which a first push says where a device of each class starts. It is not a setting.
START_KEYS = {"regcontrol": "tapnum", "capacitor": "closed_steps"}
#: These say which CapControl switches a bank, and how many steps the bank has.
_BANK_KEYS = ("control", "steps")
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


class DeviceCommand(NamedTuple):
    changes: str  # to follow OpenDSS's `edit` and the control's name
    start: int | None  # the tap number or the closed steps to start from


def device_command(name: str, settings: Mapping[str, SettingValue]) -> DeviceCommand:
    """Return a push's settings for ``regcontrol.reg1`` or ``capacitor.c1`` in OpenDSS's words.

    Raises:
        InputError: The device is of another class, or takes no such setting.
    """
    kind = name.partition(".")[0]
    if kind not in START_KEYS:
        raise InputError("it is neither a `regcontrol` nor a `capacitor`")
    left = {k: v for k, v in settings.items() if kind != "capacitor" or k not in _BANK_KEYS}
    start = left.pop(START_KEYS[kind], None)
    if start is not None and type(start) is not int:
        raise InputError(f"`{START_KEYS[kind]}` is {start!r}, not a whole number")
    choices = _CHOICES[kind] | ({"element": (name,)} if kind == "capacitor" else {})
    for key, value in left.items():
        is_number = key in _NUMBERS[kind] and type(value) in (int, float)
        if not is_number and value not in choices.get(key, ()):
            raise InputError(f"`{key}` cannot be set to {value!r}")
    words = (f'{k}="{v}"' if k == "element" else f"{k}={v}" for k, v in left.items())
    return DeviceCommand(" ".join(words), start)
