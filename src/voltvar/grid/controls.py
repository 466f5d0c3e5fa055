"""The model's own regulators and switched capacitors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from voltvar.arrays import Floats
from voltvar.grid.context import DssContext
from voltvar.grid.network import Network


@dataclass(frozen=True)
class Regulator:
    element: str
    transformer: str  # with its class: Transformer or AutoTrans
    tap_winding: int
    tap_step: float
    setpoint_v: float  # on the relay's side of the voltage transformer
    band_v: float
    target_v: float  # the setpoint on the line's side
    bus: str


class TapsAndCapacitors:
    """The taps and capacitor steps that the model's controls move, as one vector of positions."""

    def __init__(self, engine: DssContext) -> None:
        self._engine = engine
        self.regulators = [_regulator(engine, name) for name in engine.names("RegControl")]
        self._taps = {(r.transformer, r.tap_winding): r.tap_step for r in self.regulators}
        self._capacitors: dict[str, int] = {}
        for control in engine.names("CapControl"):
            engine.select(control)
            name = engine.text("capacitor")
            engine.dss.Capacitors.Name(name)
            self._capacitors[name] = engine.dss.Capacitors.NumSteps()
        self._tap_steps = np.array(list(self._taps.values()))
        numbers = {
            f"Transformer.{n}": i + 1 for i, n in enumerate(engine.dss.Transformers.AllNames())
        }
        #: An AutoTrans has no interface by number, and is read as text.
        self._tap_numbers = [(numbers.get(name), name, winding) for name, winding in self._taps]

    def positions(self) -> Floats:
        """Return each tap in pu, then each capacitor step as 0 or 1."""
        dss = self._engine.dss
        library, values = dss.dss_lib, []
        for number, transformer, winding in self._tap_numbers:
            if number:
                library.Transformers_Set_idx(number)
                library.Transformers_Set_Wdg(winding)
                values.append(library.Transformers_Get_Tap())
            else:
                self._engine.select(transformer)
                values.append(float(self._engine.items("taps")[winding - 1]))
        for name in self._capacitors:
            dss.Capacitors.Name(name)
            closed = not dss.CktElement.IsOpen(1, 0)
            values += [state * closed for state in dss.Capacitors.States()]
        return np.array(values, dtype=np.float64)

    def move_to(self, positions: Floats) -> None:
        if np.array_equal(positions, self.positions()):
            return
        values = iter(positions.tolist())
        for transformer, winding in self._taps:
            self._engine.edit(transformer, f"wdg={winding} tap={next(values)}")
        for name, steps in self._capacitors.items():
            states = [int(next(values)) for _ in range(steps)]
            self._engine.command(f'{"close" if any(states) else "open"} "capacitor.{name}" 1')
            self._engine.edit(f"capacitor.{name}", f"states={states}")
        self._engine.dss.YMatrix.SystemYChanged(True)

    def tap_operations(self, before: Floats, after: Floats) -> int:
        """Return how many single tap steps lie between two positions."""
        moved = abs(after - before)[: len(self._taps)]
        return int(np.rint(moved / self._tap_steps).sum())

    def capacitor_operations(self, before: Floats, after: Floats) -> int:
        """Return how many capacitor steps are switched between two positions."""
        return int(abs(after - before)[len(self._taps) :].sum())

    def relay_matrix(self, network: Network) -> Any:
        """Return the sparse matrix from node voltages to each relay's phasor over its setpoint."""
        matrix = sparse.lil_matrix((len(self.regulators), len(network.node_names)), dtype=complex)
        for row, regulator in enumerate(self.regulators):
            for node, weight in self._relay_weights(regulator):
                matrix[row, network.index(node)] += weight / regulator.setpoint_v
        return matrix.tocsr()

    def _relay_weights(self, regulator: Regulator) -> list[tuple[tuple[str, int], complex]]:
        engine = self._engine
        engine.select(regulator.element)
        winding, remote = int(engine.number("winding")), engine.text("bus").lower()
        ratio = engine.number("remoteptratio" if remote else "ptratio")
        drop_ohm = complex(engine.number("r"), engine.number("x")) / engine.number("ctprim")
        phase = int(engine.text("ptphase")) - 1 if engine.text("ptphase").isdecimal() else 0
        nodes = engine.conductors(regulator.transformer)
        delta = engine.items("conns")[winding - 1].lower() == "delta"
        active = engine.dss.CktElement
        first, phases = (winding - 1) * active.NumConductors(), active.NumPhases()
        other = (phase + 1) % phases if delta and phases > 1 else phases
        if remote:
            bus, *numbers = remote.split(".")
            wired = [*map(int, numbers), *range(len(numbers) + 1, phases + 1), 0]
            return [((bus, wired[phase]), 1 / ratio), ((bus, wired[other] * delta), -1 / ratio)]
        # The line-drop compensator adds a share of the current into the winding.
        drop = zip(nodes, drop_ohm * engine.primitive_admittance()[first + phase], strict=True)
        auto = regulator.transformer.startswith("AutoTrans") and not delta
        back = (regulator.bus, 0) if auto else nodes[first + other]
        return [(nodes[first + phase], 1 / ratio), (back, -1 / ratio), *drop]


def _regulator(engine: DssContext, element: str) -> Regulator:
    engine.select(element)
    transformer, winding = engine.text("transformer"), int(engine.number("tapwinding"))
    setpoint_v, band_v, ratio = (engine.number(key) for key in ("vreg", "band", "ptratio"))
    name = transformer.lower().removeprefix("transformer.").removeprefix("autotrans.")
    is_auto = f"AutoTrans.{name}" in engine.names("AutoTrans")
    transformer = f"{'AutoTrans' if is_auto else 'Transformer'}.{name}"
    engine.edit(transformer, f"wdg={winding}")
    engine.select(transformer)
    tap_range = engine.number("maxtap") - engine.number("mintap")
    tap_step = tap_range / max(engine.number("numtaps"), 1) or 1.0
    bus = engine.dss.CktElement.BusNames()[winding - 1].split(".")[0].lower()
    return Regulator(
        element, transformer, winding, tap_step, setpoint_v, band_v, setpoint_v * ratio, bus
    )
