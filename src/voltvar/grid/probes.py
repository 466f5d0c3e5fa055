"""Quantities beyond the monitored voltages that a design may need: unbalance and relay voltages."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from voltvar.arrays import Complexes, Floats
from voltvar.grid.feeder import Feeder
from voltvar.grid.network import Network

_TURN = np.exp(2j * np.pi / 3)


class Probes:
    """Reads one vector from a solution: unbalance (real parts, then imaginary), then relays.

    Unbalance is negative over positive sequence voltage, at each monitored three-phase bus.
    """

    def __init__(self, feeder: Feeder, *, unbalance: bool) -> None:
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
        self.regulators = feeder.devices.regulators if feeder.controls_active else []
        self._relay_positions: Floats | None = None
        self.size = 2 * len(self.unbalance_buses) + len(self.regulators)

    def read(self) -> Floats:
        """Return the probes in the feeder's last solution."""
        if not self.size:
            return np.empty(0)
        volts = self._volts()
        ratio = (self._negative @ volts) / (self._positive @ volts)
        return np.concatenate([ratio.real, ratio.imag, abs(self._relays() @ volts)])

    def derivative(self) -> sparse.csr_matrix:
        """Return ``M`` such that the probes move by ``Re(M dV)`` from the last solution."""
        volts = self._volts()
        positive, negative = self._positive @ volts, self._negative @ volts
        ratio = sparse.diags(1 / positive) @ self._negative
        ratio -= sparse.diags(negative / positive**2) @ self._positive
        relay = self._relays() @ volts
        relays = sparse.diags(relay.conj() / abs(relay)) @ self._relays()
        return sparse.vstack([ratio, -1j * ratio, relays]).tocsr()

    def _volts(self) -> Complexes:
        return self._feeder.node_volts(self._network.node_names)

    def _relays(self) -> sparse.csr_matrix:
        # The compensator's current comes from the transformer's admittance, which taps change.
        if self._relay_positions is not self._feeder.positions:
            self._relay_positions = self._feeder.positions
            matrix = self._feeder.devices.relay_matrix(self._network)
            self._relay_matrix = matrix[: len(self.regulators)]
        return self._relay_matrix
