"""Quantities beyond the monitored voltages that a design may need: unbalance, and device inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from voltvar.arrays import Complexes, Floats
from voltvar.grid.controls import Capacitor, Regulator
from voltvar.grid.feeder import Feeder
from voltvar.grid.network import Network
from voltvar.grid.relays import Sensing, sensing, weight_matrix

_TURN = np.exp(2j * np.pi / 3)
_LEAST_V = 1e-9  # a device may be on a dead bus


class Probes:
    """Reads one vector from a solution.

    `unbalance_rows` are negative over positive sequence voltage at each monitored three-phase bus:
    the real parts, then the imaginary. `relay_rows` are the relay voltages of the regulators that
    keep their own settings, over their set points. `sensed_rows` are what the ``designed`` devices
    sense whatever their settings: volts, then current in phase with them, then in quadrature.
    """

    def __init__(
        self, feeder: Feeder, *, unbalance: bool, designed: Sequence[Regulator | Capacitor] = ()
    ) -> None:
        self._feeder = feeder
        self._network = network = Network(feeder.engine)
        terminals = feeder.terminals
        buses = dict.fromkeys(pair.bus for pair in feeder.monitored) if unbalance else {}
        self.unbalance_buses = tuple(bus for bus in buses if len(terminals.phases(bus)) == 3)
        shape = (len(self.unbalance_buses), len(network.node_names))
        positive, negative = (sparse.lil_matrix(shape, dtype=complex) for _ in range(2))
        for row, bus in enumerate(self.unbalance_buses):
            nodes = [network.index((bus, node)) for node in terminals.phases(bus)]
            forward, backward = _TURN ** np.arange(3), _TURN ** -np.arange(3.0)
            volts = network.no_load_volts[nodes]
            if abs(forward @ volts) < abs(backward @ volts):  # the bus is wired a-c-b
                forward, backward = backward, forward
            positive[row, nodes], negative[row, nodes] = forward, backward
        self._positive, self._negative = positive.tocsr(), negative.tocsr()
        self.designed = list(designed)
        acting = feeder.devices.regulators if feeder.controls_active else []
        self.regulators = [each for each in acting if each not in designed and not each.locked]
        self._sensing_positions: Floats | None = None
        self._sensing_edits = feeder.edits
        self._by_position: dict[tuple[str, int], Sensing] = {}
        self.unbalance_rows = slice(0, 2 * len(self.unbalance_buses))
        self.relay_rows = slice(
            self.unbalance_rows.stop, self.unbalance_rows.stop + len(self.regulators)
        )
        self.size = self.relay_rows.stop + 3 * len(designed)
        self.sensed_rows = slice(self.relay_rows.stop, self.size)

    def read(self) -> Floats:
        """Return the probes in the feeder's last solution."""
        if not self.size:
            return np.empty(0)
        volts = self._volts()
        ratio = np.empty(0)
        if self.unbalance_buses:
            ratio = (self._negative @ volts) * _inverse(self._positive @ volts)
        relay, sensed_v, current = self._split(self._sensing() @ volts)
        current = current * _turn_back(sensed_v)
        parts = ratio.real, ratio.imag, abs(relay), abs(sensed_v), current.real, current.imag
        return np.concatenate(parts)

    def derivative(self) -> sparse.csr_matrix:
        """Return ``M`` such that the probes move by ``Re(M dV)`` from the last solution."""
        volts = self._volts()
        per_positive, negative = _inverse(self._positive @ volts), self._negative @ volts
        ratio = sparse.diags(per_positive) @ self._negative
        ratio -= sparse.diags(negative * per_positive**2) @ self._positive
        relays, sensed, currents = self._split(self._sensing())
        relay, sensed_v, current = self._split(self._sensing() @ volts)
        turn = _turn_back(sensed_v)
        along, currents = sparse.diags(turn) @ sensed, sparse.diags(turn) @ currents
        # The current is measured against the voltage, whose angle moves too.
        angle, current = -1j * along, current * turn / np.maximum(abs(sensed_v), _LEAST_V)
        in_phase = currents + sparse.diags(current.imag) @ angle
        quadrature = -1j * currents - sparse.diags(current.real) @ angle
        relays = sparse.diags(_turn_back(relay)) @ relays
        return sparse.vstack([ratio, -1j * ratio, relays, along, in_phase, quadrature]).tocsr()

    def _volts(self) -> Complexes:
        return self._feeder.node_volts(self._network.node_names)

    def _split(self, rows: Any) -> tuple[Any, Any, Any]:
        first, second = len(self.regulators), len(self.regulators) + len(self.designed)
        return rows[:first], rows[first:second], rows[second:]

    def _sensing(self) -> sparse.csr_matrix:
        feeder = self._feeder
        if self._sensing_edits != feeder.edits:
            self._sensing_edits, self._sensing_positions, self._by_position = feeder.edits, None, {}
        if self._sensing_positions is not feeder.positions:
            self._sensing_positions = feeder.positions
            numbers = feeder.devices.numbers(feeder.positions).tolist()
            at = dict(zip(feeder.devices.names, numbers, strict=True))
            rows = [self._sensing_at(each, at[each.name]).relay_pu for each in self.regulators]
            designed = [self._sensing_at(each, at[each.name]) for each in self.designed]
            rows += [each.volts for each in designed] + [each.current for each in designed]
            self._sensing_matrix = weight_matrix(rows, self._network)
        return self._sensing_matrix

    def _sensing_at(self, device: Regulator | Capacitor, position: int) -> Sensing:
        # The compensator's current comes from the transformer's admittance, which taps change.
        key = device.name, position
        if key not in self._by_position:
            self._by_position[key] = sensing(self._feeder.engine, device)
        return self._by_position[key]


def _inverse(volts: Complexes) -> Complexes:
    """Return 1 over each voltage, or 0 for a bus that is cut off."""
    inverse: Complexes = np.divide(1, volts, out=np.zeros_like(volts), where=abs(volts) > 1)
    return inverse


def _turn_back(phasors: Complexes) -> Complexes:
    """Return the factors that turn each phasor onto the real axis."""
    return phasors.conj() / np.maximum(abs(phasors), _LEAST_V)
