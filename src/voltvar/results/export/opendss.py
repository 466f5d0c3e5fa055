"""OpenDSS commands: an XYCurve and an InvControl for each DER, and the PVSystems that are new."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from voltvar.errors import InputError
from voltvar.results.export.curves import DerCurve, warn
from voltvar.results.export.opendss_controls import (
    capability,
    fixed_vars,
    inverter_controls,
    warn_of_limits,
)
from voltvar.study.names import BUS

DERS_FILE, CONTROLS_FILE = "ders.dss", "voltvar.dss"

# Anything may stand inside quotes but what ends them, a list, or the line.
QUOTABLE = re.compile(r"(?!.*//)(?!.*/\*)[^\"'\[\]!\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]+")
_CONTROLLABLE = ("pvsystem", "storage")
_SPLIT_PHASE_V = (225, 255)
_CONTROLS_HEAD = f"""\
! Inverter settings from voltvar. Redirect to this file after the model, and after {DERS_FILE} if
! there is one. Then solve. If the model has controls of its own on these inverters, first run:
!   BatchEdit InvControl..* enabled=no
Set MaxControlIter=2000
"""


@dataclass(frozen=True)
class _Connection:
    bus: str
    nodes: tuple[int, ...]
    phases: int
    delta: bool
    nominal_v: float

    @property
    def written(self) -> str:
        return ".".join([self.bus, *map(str, self.nodes)])

    @property
    def kv(self) -> float:
        """OpenDSS rates several phases line to line, and one across its terminals."""
        return self.nominal_v / 1000 * (math.sqrt(3) if self.phases > 1 and not self.delta else 1)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each phase's terminals, counted from 1, unless they sit between a node and the ground."""
        count = len(self.nodes)
        if self.delta:
            return [(phase + 1, (phase + 1) % count + 1) for phase in range(self.phases)]
        return [(phase + 1, count) for phase in range(self.phases)] if count > self.phases else []


def opendss_files(curves: Sequence[DerCurve], warnings: list[str]) -> dict[str, str]:
    """Return the script of controls, and before it the script of new inverters if there are any."""
    connections = {curve.stem: _connection(curve) for curve in curves}
    new = {c.stem: at for c in curves if not c.nameplate.element and (at := connections[c.stem])}
    enabled = [c for c in curves if c.held and (c.mode != "off" or c.nameplate.volt_watt)]
    elements = {c.stem: f"PVSystem.{c.stem}" if c.stem in new else _element(c) for c in enabled}
    controlled = [c for c in enabled if elements[c.stem].lower().startswith(_CONTROLLABLE)]
    if enabled and not controlled:
        raise InputError(
            "OpenDSS's InvControl drives only PVSystem and Storage elements, and no DER is one",
            remedy="Model the DERs as PVSystems, or export to another format.",
        )
    warn(
        warnings,
        (c for c in enabled if not elements[c.stem].lower().startswith(_CONTROLLABLE)),
        "No control is written for {}: InvControl drives only PVSystem and Storage elements.",
    )
    warn(
        warnings,
        (c for c in controlled if not connections[c.stem]),
        "The rules do not say where {} is connected. The commands expect the element in the "
        "model, as a PVSystem of the DER's name unless `element` is given. They set its kvarMax, "
        "and read its voltage to ground over its own kV.",
    )
    warn(
        warnings,
        (c for c in controlled if c.nameplate.element),
        "The commands set the kV, kVA, var limits and priority of {} to the values designed for. "
        "Switch off any InvControl or ExpControl that the model has on them.",
    )
    warn_of_limits(controlled, warnings)
    files = {}
    if new:
        lines = [_new_inverter(c, new[c.stem]) for c in curves if c.stem in new and c.nameplate.kva]
        head = "! The study's new inverters, at full sun. Redirect to this file after the model."
        files[DERS_FILE] = "\n".join([head, *lines, ""])
    blocks = [_control(c, elements[c.stem], connections[c.stem]) for c in controlled]
    sensed = [(c.stem, at) for c in controlled if (at := connections[c.stem]) and at.pairs]
    files[CONTROLS_FILE] = "\n".join([_CONTROLS_HEAD, *_sensing(sensed), *blocks])
    return files


def _refusal(curve: DerCurve, what: str, text: str) -> InputError:
    return InputError(
        f"{text!a} cannot stand in an OpenDSS command as its {what}",
        place=f"DER {curve.stem}",
        remedy="Give its `nameplate` an `element` like PVSystem.pv1, or a `bus` like 675.1 with "
        "`phases` and `nominal_v`.",
    )


def _element(curve: DerCurve) -> str:
    element = curve.nameplate.element or f"PVSystem.{curve.rule.name}"
    if not QUOTABLE.fullmatch(element):
        raise _refusal(curve, "element", element)
    kind = element.partition(".")[0].lower()
    return element if kind in (*_CONTROLLABLE, "generator") else f"PVSystem.{element}"


def _connection(curve: DerCurve) -> _Connection | None:
    plate = curve.nameplate
    if not plate.bus or not plate.nominal_v:
        return None
    bus, *numbers = plate.bus.split(".")
    if not QUOTABLE.fullmatch(bus) or not BUS.fullmatch(".".join(["bus", *numbers])):
        raise _refusal(curve, "bus", plate.bus)
    nodes = tuple(int(number) for number in numbers if int(number))
    phases = plate.phases or (1 if len(nodes) in (1, 2) else 3)
    if phases > 3 or (nodes and len(nodes) - phases not in (0, 1)):
        raise _refusal(curve, f"bus, for {phases} phases", plate.bus)
    delta = bool(plate.delta) and phases > 1
    return _Connection(bus, nodes or (1, 2, 3)[:phases], phases, delta, plate.nominal_v)


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w.\-]+", text) else f'"{text}"'


def _new_inverter(curve: DerCurve, at: _Connection) -> str:
    plate = curve.nameplate
    return (
        f"New PVSystem.{curve.stem} phases={at.phases} bus1={_quoted(at.written)} "
        f"conn={'delta' if at.delta else 'wye'} kV={at.kv:.9g} Pmpp={plate.kw or plate.kva:.9g} "
        f"irradiance={0 if plate.kw == 0 else 1} kVA={plate.kva:.9g} pf=1 "
        f"%CutIn=0 %CutOut=0 VMinpu=0.5 VMaxpu=2 {capability(plate)}"
    )


def _sensing(sensed: Sequence[tuple[str, _Connection]]) -> list[str]:
    """Return a dead-end bus for each DER whose voltage is not measured to ground.

    InvControl takes the node numbers in ``MonBus`` as positions in the bus's own list of nodes,
    which differ on a bus such as 646.3.2. On a bus of ours they are the same.
    """
    if not sensed:
        return []
    lines = ["! Sensing leads, which carry no current, for voltages that are not to ground."]
    bases = []
    for stem, at in sensed:
        lines.append(
            f"New Reactor.voltvar_{stem} phases={len(at.nodes)} bus1={_quoted(at.written)} "
            f"bus2=voltvar_{stem} R=1 X=1"
        )
        # The base only keeps the new bus from showing in volts in a report; no control reads it.
        between_phases = at.delta or (at.phases == 1 and at.nodes[-1] <= 3)
        split = at.phases == 1 and _SPLIT_PHASE_V[0] < at.nominal_v < _SPLIT_PHASE_V[1]
        span = (2 if split else math.sqrt(3)) if between_phases else 1
        bases.append(f"SetkVBase bus=voltvar_{stem} kVLN={at.nominal_v / span / 1000:.9g}")
    return [*lines, "MakeBusList", *bases, ""]


def _control(curve: DerCurve, element: str, at: _Connection | None) -> str:
    name, plate = f"voltvar_{curve.stem}", curve.nameplate
    ratings = f"kV={at.kv:.9g} kVA={plate.kva:.9g} " if at else ""
    monitor = []
    if at and at.pairs:
        buses = " ".join(f"{name}.{first}.{second}" for first, second in at.pairs)
        bases = " ".join([f"{at.nominal_v:.9g}"] * at.phases)
        monitor = [f"~ MonBus=[{buses}] MonBusesVBase=[{bases}]"]
    lines = [f"Edit {_quoted(element)} {ratings}{capability(plate)}{fixed_vars(curve)}"]
    return "\n".join([*lines, *inverter_controls(curve, name, _quoted(element), monitor), ""])
