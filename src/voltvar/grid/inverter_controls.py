"""The model's own controls of inverters, which give way to the DERs' agents."""

from __future__ import annotations

from collections.abc import Collection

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


def release_inverters(engine: DssContext, elements: Collection[str]) -> list[str]:
    """Take these elements away from the model's controls, which would fight their agents."""
    taken = {element.lower() for element in elements}
    released = []
    for kind, (key, classes) in _INVERTER_CONTROLS.items():
        for control in engine.names(kind):
            engine.select(control)
            listed = [n if "." in n else f"{classes[0]}.{n}" for n in engine.items(key)]
            listed = listed or [name for each in classes for name in engine.names(each)]
            others = [name for name in listed if name.lower() not in taken]
            if len(others) == len(listed):
                continue
            engine.select(control)
            weights = (
                dict(zip(listed, engine.items("weights"), strict=False))
                if kind in _WEIGHTED
                else {}
            )
            # OpenDSS lists disabled elements by default, and crashes when it is given one.
            others = [name for name in others if engine.select(name).Enabled()]
            shares = (
                f" weights=[{' '.join(weights.get(n, '1') for n in others)}]" if weights else ""
            )
            if len(classes) == 1:
                others = [name.split(".", 1)[1] for name in others]
            engine.edit(control, f"{key}=[{' '.join(others)}]{shares}" if others else "enabled=no")
            released.append(control)
    if not released:
        return []
    return [f"{name_some(released)}: switched off for the DERs, since their agents control them."]
