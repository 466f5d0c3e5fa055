"""Entering OpenDSS's time-series mode with everything still as the model left it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from voltvar.grid.context import DssContext

#: `set mode=` puts the elements of these controls back to normal, and idles a controller's fleet.
_RESET_BY_MODE = ("Fuse", "Recloser", "Relay", "SwtControl", "CapControl", "StorageController")
_SWITCHING = _RESET_BY_MODE[:4]
CONTROL_CLASSES = (
    *_RESET_BY_MODE,
    *("RegControl", "InvControl", "ExpControl", "GenDispatcher", "UPFCControl", "ESPVLControl"),
)


def take_up_switch_states(engine: DssContext, closed: Collection[str]) -> None:
    """Move the switches that the model describes as open, but has not yet moved.

    A SwtControl acts only after its delay, and a device with `normal=open` only when a time series
    begins. ``closed`` is the elements that a `close` command named, which stay closed.
    """
    if engine.names("SwtControl"):
        with _switched_off(engine, [kind for kind in CONTROL_CLASSES if kind != "SwtControl"]):
            engine.dss.Solution.SampleControlDevices()
            engine.dss.CtrlQueue.DoAllQueue()
    for control in (name for kind in _SWITCHING for name in engine.names(kind)):
        engine.select(control)
        normal = engine.text("normal")
        if control.startswith("Relay") and engine.text("type").lower() == "voltage":
            switched, terminal = engine.text("switchedobj"), int(engine.number("switchedterm"))
            active = engine.select(switched)
            if all(active.IsOpen(terminal, i + 1) for i in range(active.NumPhases())):
                engine.edit(control, "state=open")  # else it would take it for a trip, and reclose
            engine.select(control)
        locked = control.startswith("SwtControl") and engine.flag("lock")
        if "open" not in normal or locked or engine.text("switchedobj").lower() in closed:
            continue
        if {"State", "Action"}.isdisjoint(engine.stated()):
            engine.edit(control, f"state={normal}")


def enter_yearly_mode(engine: DssContext) -> None:
    """Make the engine read shapes. Growth and loadmult are already in each load's `scale`."""
    with _switched_off(engine, _RESET_BY_MODE):
        engine.command("set mode=yearly number=1 year=0 loadmult=1 loadmodel=powerflow")


def restless_controls(engine: DssContext) -> list[str]:
    """Return the controls that go on acting, after a solve that ran out of control iterations."""
    engine.command("get mode")  # any command lifts the abort that the solve left
    solution, waiting = engine.dss.Solution, set()
    for _ in range(6):  # several rounds, since controls may take turns
        solution.SampleControlDevices()
        waiting |= {row.split(",", 5)[-1].strip() for row in engine.dss.CtrlQueue.Queue()[1:]}
        solution.DoControlActions()
        solution.SolveNoControl()
    controls = (name.lower() for kind in CONTROL_CLASSES for name in engine.names(kind))
    return [name for name in controls if name.split(".", 1)[1] in waiting]


@contextmanager
def _switched_off(engine: DssContext, kinds: Collection[str]) -> Iterator[None]:
    """Not by `edit`, which would put each control's element back as the control last saw it."""
    controls = [name for kind in kinds for name in engine.names(kind)]
    for control in controls:
        engine.select(control).Enabled(False)
    try:
        yield
    finally:
        for control in controls:
            engine.select(control).Enabled(True)
