"""What the controls of regulators and capacitors sense, as weights on the node voltages.

This follows `Sample` in OpenDSS's RegControl.pas and CapControl.pas. A regulator's relay voltage
is ``|V + (R + jX) I|``, with ``V`` behind the voltage transformer and ``I`` the current into the
winding over the current transformer's rating.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from voltvar.grid.context import DssContext
from voltvar.grid.controls import Capacitor, Regulator
from voltvar.grid.network import Network, Node

Weights = list[tuple[Node, complex]]


@dataclass(frozen=True)
class Sensing:
    """A control's inputs. A capacitor's has no current, nor has a regulator of a remote bus."""

    volts: Weights
    current: Weights
    #: The line-drop compensator's setting, in volts at the rated current.
    drop_v: complex = 0j
    setpoint_v: float = 1.0

    @property
    def relay_pu(self) -> Weights:
        """A regulator's relay voltage over its set point."""
        relay = self.volts + [(node, self.drop_v * weight) for node, weight in self.current]
        return [(node, weight / self.setpoint_v) for node, weight in relay]


def sensing(engine: DssContext, device: Regulator | Capacitor) -> Sensing:
    """Return what a device's control senses, at its present tap."""
    if isinstance(device, Regulator):
        return _regulator_sensing(engine, device)
    return _capacitor_sensing(engine, device)


def weight_matrix(rows: Sequence[Weights], network: Network) -> Any:
    """Return the sparse matrix from the network's node voltages to each row's phasor."""
    entries = [
        (weight, i, network.index(node)) for i, row in enumerate(rows) for node, weight in row
    ]
    values, *places = zip(*entries, strict=True) if entries else ((), (), ())
    shape = (len(rows), len(network.node_names))
    return sparse.csr_matrix((values, tuple(places)), shape=shape, dtype=complex)


def needed_settings(engine: DssContext, device: Regulator | Capacitor) -> dict[str, str | int]:
    """Return the properties that must change for a control to sense just what `sensing` says.

    A regulator is told to regulate forward whichever way the power flows. Solar reverses the flow
    without moving the source, and a control that then turned round would run to its last tap.
    """
    engine.select(device.element if isinstance(device, Regulator) else device.control)
    needed: dict[str, str | int] = {}
    if not engine.text("ptphase").isdecimal():
        needed["ptphase"] = 1
    if isinstance(device, Regulator):
        needed |= {key: "no" for key in ("reversible", "cogen") if engine.flag(key)}
        return needed | ({"ldc_z": 0} if engine.number("ldc_z") else {})
    if not engine.text("element"):
        needed |= {"element": device.name, "terminal": 1}
    return {"control": device.control.lower(), "steps": device.steps, "type": "voltage", **needed}


def _phase(engine: DssContext) -> int:
    return int(engine.text("ptphase")) - 1 if engine.text("ptphase").isdecimal() else 0


def _regulator_sensing(engine: DssContext, regulator: Regulator) -> Sensing:
    engine.select(regulator.element)
    winding, remote = int(engine.number("winding")), engine.text("bus").lower()
    ratio = engine.number("remoteptratio" if remote else "ptratio")
    drop_v, rated_a = complex(engine.number("r"), engine.number("x")), engine.number("ctprim")
    phase, setpoint_v = _phase(engine), engine.number("vreg")
    nodes = engine.conductors(regulator.transformer)
    delta = engine.items("conns")[winding - 1].lower() == "delta"
    active = engine.dss.CktElement
    first, phases = (winding - 1) * active.NumConductors(), active.NumPhases()
    other = (phase + 1) % phases if delta and phases > 1 else phases
    if remote:
        bus, *numbers = remote.split(".")
        wired = [*map(int, numbers), *range(len(numbers) + 1, phases + 1), 0]
        ends = (bus, wired[phase]), (bus, wired[other] * delta)
        return Sensing([(ends[0], 1 / ratio), (ends[1], -1 / ratio)], [], 0j, setpoint_v)
    current = zip(nodes, engine.primitive_admittance()[first + phase] / rated_a, strict=True)
    auto = regulator.transformer.startswith("AutoTrans") and not delta
    back = (regulator.bus, 0) if auto else nodes[first + other]
    volts: Weights = [(nodes[first + phase], 1 / ratio), (back, -1 / ratio)]
    return Sensing(volts, list(current), drop_v, setpoint_v)


def _capacitor_sensing(engine: DssContext, bank: Capacitor) -> Sensing:
    phases = engine.select(bank.element).NumPhases()
    delta = engine.text("conn").lower() == "delta"
    engine.select(bank.control)
    element, terminal = engine.text("element"), int(engine.number("terminal"))
    ratio, phase = engine.number("ptratio"), _phase(engine)
    nodes = engine.conductors(element or bank.element)
    first = (terminal - 1) * engine.dss.CktElement.NumConductors() if element else 0
    volts: Weights = [(nodes[first + phase], 1 / ratio)]
    if delta:
        volts.append((nodes[first + (phase + 1) % phases], -1 / ratio))
    return Sensing(volts, [])
