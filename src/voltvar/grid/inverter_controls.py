"""The model's own controls of inverters, which give way to the DERs' agents."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from voltvar.errors import name_some
from voltvar.grid.context import DssContext

#: For each class that drives inverters: its list of elements, and the classes it takes by default.
_INVERTER_CONTROLS = {
    "InvControl": ("derlist", ("PVSystem", "Storage")),
    "ExpControl": ("pvsystemlist", ("PVSystem",)),
    "StorageController": ("elementlist", ("Storage",)),
    "GenDispatcher": ("genlist", ("Generator",)),
}
_WEIGHTED = ("StorageController", "GenDispatcher")


def controlled_elements(engine: DssContext, control: str) -> list[str]:
    """Return the elements in a control's list, with their classes. Some may be disabled."""
    key, classes = _INVERTER_CONTROLS[control.split(".")[0]]
    engine.select(control)
    listed = [name if "." in name else f"{classes[0]}.{name}" for name in engine.items(key)]
    return listed or [name for kind in classes for name in engine.names(kind)]


def restrict_control(engine: DssContext, control: str, elements: Sequence[str]) -> None:
    """Leave a control only these of its elements, or switch it off if there are none."""
    kind = control.split(".")[0]
    key, classes = _INVERTER_CONTROLS[kind]
    # OpenDSS lists disabled elements by default, and crashes when it is given one.
    kept = [name for name in elements if engine.is_enabled(name)]
    if not kept:
        engine.select(control).Enabled(False)
        return
    shares = ""
    if kind in _WEIGHTED:
        listed = controlled_elements(engine, control)
        engine.select(control)
        weights = dict(zip(listed, engine.items("weights"), strict=False))
        shares = f"weights=[{' '.join(weights.get(name, '1') for name in kept)}]"
    names = kept if len(classes) > 1 else [name.split(".", 1)[1] for name in kept]
    engine.edit(control, f"{key}=[{' '.join(names)}] {shares}")


def release_inverters(engine: DssContext, elements: Collection[str]) -> list[str]:
    """Take these elements away from the model's controls, which would fight their agents."""
    taken = {element.lower() for element in elements}
    released = []
    for control in (name for kind in _INVERTER_CONTROLS for name in engine.names(kind)):
        listed = controlled_elements(engine, control)
        others = [name for name in listed if name.lower() not in taken]
        if len(others) < len(listed):
            restrict_control(engine, control, others)
            released.append(control)
    if not released:
        return []
    return [f"{name_some(released)}: switched off for the DERs, since their agents control them."]
