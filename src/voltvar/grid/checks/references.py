"""Definitions of controls, meters and shapes on which OpenDSS can crash."""

from __future__ import annotations

import re

import numpy as np

from voltvar.errors import name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.context import DssContext
from voltvar.grid.inverter_controls import controlled_elements, restrict_control
from voltvar.grid.script_syntax import OPTION, bare
from voltvar.grid.shapes import own_shape

_LISTING_CONTROLS = ("InvControl", "ExpControl", "GenDispatcher")
_METERS = ("EnergyMeter", "Monitor", "Sensor")


def with_safe_der_list(engine: DssContext, line: str) -> str:
    """Return an InvControl's line with only the enabled DERs in its list, each with its class.

    OpenDSS crashes on any other as soon as it reads the line (`MakeDERList` in InvControl.pas).
    """

    def mend(option: re.Match[str]) -> str:
        key = option[1].lower()
        if len(key) < 3 or not ("derlist".startswith(key) or "pvsystemlist".startswith(key)):
            return option[0]
        written = bare(option[2]).replace(",", " ").split()
        if any("=" in name for name in written):  # it names a file
            return option[0]
        kept = []
        for name in map(str.lower, written):
            if "." not in name:
                name = f"{'pvsystem' if engine.has(f'pvsystem.{name}') else 'storage'}.{name}"
            if engine.is_enabled(name) or not engine.has(name):  # OpenDSS words the second's error
                kept.append(name)
        return f"derlist=[{' '.join(kept)}]" if kept or not written else "enabled=no"

    active = engine.dss.Element.Name()
    mended = OPTION.sub(mend, line)
    engine.has(active)  # makes it the one that a line with `~` goes on with
    return mended


def with_fuse_state(line: str) -> str:
    """Return a Fuse's line with `state` in place of `action`, which overruns memory (Fuse.pas)."""

    def mend(option: re.Match[str]) -> str:
        state = {"o": "open", "c": "closed"}.get(bare(option[2])[:1].lower())
        is_action = "action".startswith(option[1].lower().rpartition(".")[2])
        key = option[1][: option[1].rfind(".") + 1] + "state"
        return f"{key}=[{state} {state} {state}]" if is_action and state else option[0]

    return OPTION.sub(mend, line)


def drop_outgrown_values(engine: DssContext, shape: str, line: str) -> None:
    """Call before a line that edits a LoadShape. OpenDSS would read past its values if `npts` grew.

    They are replaced by as many NaN, so that the shape has no points until it is given new ones.
    """
    shapes, wanted = engine.dss.LoadShape, re.search(r"\bnp\w*\s*=\s*(\d+)", line, re.IGNORECASE)
    if wanted and shape in shapes.AllNames():
        shapes.Name(shape)
        if 0 < shapes.Npts() < int(wanted[1]):
            has_vars = len(shapes.QMult()) > 1
            shapes.Npts(int(wanted[1]))
            for values in (shapes.PMult, shapes.QMult)[: 1 + has_vars]:
                values(np.full(int(wanted[1]), np.nan))


def drop_disabled_references(engine: DssContext, *, complete: bool) -> list[str]:
    """Take disabled elements away from the controls and meters that name them. Return notes.

    Only once the model is ``complete`` is a control with nothing to control sure to stay so.
    """
    idle = []
    for control in (name for kind in _LISTING_CONTROLS for name in engine.names(kind)):
        listed = controlled_elements(engine, control)
        enabled = [name for name in listed if engine.is_enabled(name)]
        if len(enabled) < len(listed) or (complete and not listed):
            restrict_control(engine, control, enabled)
            idle += [control] * (not enabled)
    for meter in (name for kind in _METERS for name in engine.names(kind)):
        engine.select(meter)
        if not engine.is_enabled(engine.text("element")):
            engine.select(meter).Enabled(False)  # no result depends on it
    for control in engine.names("RegControl") if complete else ():
        engine.select(control)
        name = (
            engine.text("transformer")
            .lower()
            .removeprefix("transformer.")
            .removeprefix("autotrans.")
        )
        if not any(engine.is_enabled(f"{kind}.{name}") for kind in ("transformer", "autotrans")):
            engine.select(control).Enabled(False)
            idle.append(control)
    return [f"{name_some(idle)}: switched off, with no enabled element to control."] if idle else []


def check_references(engine: DssContext, findings: Findings) -> None:
    """Find the controls that sense a bus which nothing feeds, and series that have no values."""
    for kind, key in (("InvControl", "monbus"), ("RegControl", "bus")):
        for control in engine.names(kind):
            engine.select(control)
            sensed = {name.split(".")[0].lower() for name in engine.items(key)}
            if kind == "RegControl" and not (engine.number("ptratio") and engine.number("vreg")):
                findings.errors.append(f"{control.lower()} needs a `ptratio` and a `vreg` above 0.")
            elif missing := sensed and sensed - _wired_buses(engine):
                findings.errors.append(
                    f"{control.lower()} senses bus {name_some(sorted(missing))}, which no line or "
                    f"transformer reaches. Check its `{key}`."
                )
    series = {f"priceshape.{engine.ask('get pricecurve')}": "price"}
    for element in engine.names("PVSystem") if engine.count("TShape") else ():
        engine.select(element)
        series[f"tshape.{own_shape(engine, 't')}"] = "temp"
    empty = [n for n, key in series.items() if not n.endswith(".") and not engine.numbers(n, key)]
    if empty:
        findings.errors.append(f"{name_some(empty)} has no points. Give `npts` and its values.")


def _wired_buses(engine: DssContext) -> set[str]:
    elements = (
        name
        for kind in ("Line", "Transformer", "AutoTrans", "Reactor")
        for name in engine.names(kind)
    )
    return {
        bus.split(".")[0].lower() for each in elements for bus in engine.select(each).BusNames()
    }
