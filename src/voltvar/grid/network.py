"""The feeder's wires, transformers, capacitors and sources, without its loads and DERs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from voltvar.arrays import Complexes
from voltvar.errors import InputError
from voltvar.grid.context import DssContext

Node = tuple[str, int]  # a bus and one of its nodes; node 0 is the ground
#: The classes that draw or give power. OpenDSS keeps a nominal admittance for each in its matrix.
POWER_CLASSES = ("Load", "Generator", "PVSystem", "Storage", "IndMach012")
_LEAST_GROUNDING_S = 1e-3


class Network:
    """The admittance matrix as the taps and switches now stand. Index 0 is the ground."""

    def __init__(self, engine: DssContext) -> None:
        self.node_names = engine.node_names()
        self._index = {name: i for i, name in enumerate(self.node_names)}
        self.source_amps = engine.source_amps()
        self.source_amps[0] = 0
        self.admittance = (engine.admittance() - self._device_admittance(engine)).tocsc()
        links = abs(self.admittance[1:, 1:]) > 0
        _, island = connected_components(links, directed=False)
        #: The same number for nodes that are joined. The ground has one of its own.
        self.island = np.r_[-1, island]
        sources = self.source_amps[1:] != 0
        if not sources.any():
            raise InputError("no source gives any voltage", remedy="Check the circuit's `pu`.")
        to_ground_s = np.bincount(island, abs(self.admittance[1:, 1:] @ np.ones(len(island))))
        held = np.isin(island, island[sources]) | (to_ground_s[island] > _LEAST_GROUNDING_S)
        #: Whether each node has a path to a source, or like a neutral wire, to the ground.
        self.is_live = np.r_[False, held]
        held_rows = [
            self.index(n) for each in engine.names("Vsource") for n in engine.conductors(each)
        ]
        #: Whether a voltage source holds each node. A current source alone says nothing at no load.
        self.has_voltage_source = np.isin(self.island, self.island[held_rows])
        self.live = np.flatnonzero(self.is_live)

    def index(self, node: Node) -> int:
        """Return a node's row. One that a command has removed reads as the ground."""
        return self._index.get(f"{node[0]}.{node[1]}", 0)

    def across(self, pairs: Sequence[tuple[str, int, int]]) -> Any:
        """Return the sparse matrix from node voltages to the voltage across each pair."""
        columns = [self.index((bus, node)) for bus, *nodes in pairs for node in nodes]
        rows = np.repeat(np.arange(len(pairs)), 2)
        shape = (len(pairs), len(self.node_names))
        return sparse.csr_matrix((np.tile([1.0, -1.0], len(pairs)), (rows, columns)), shape=shape)

    def solve(self, amps: Complexes) -> Complexes:
        """Return the node voltages that these injected currents give."""
        volts = np.zeros(amps.shape, dtype=np.complex128)
        volts[self.live] = self._factors.solve(np.asarray(amps[self.live], dtype=np.complex128))
        return volts

    @cached_property
    def no_load_volts(self) -> Complexes:
        return self.solve(self.source_amps)

    @cached_property
    def live_admittance(self) -> Any:
        """The live nodes' matrix. A trace of conductance holds parts that would float."""
        matrix = self.admittance[self.live][:, self.live]
        return (matrix + sparse.identity(len(self.live)) * 1e-13).tocsc()

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(self.live_admittance)
        except RuntimeError as error:
            raise InputError(
                "the circuit's admittance matrix is singular",
                remedy="Look for an impedance or a rating that is 0 or not a number.",
            ) from error

    def _device_admittance(self, engine: DssContext) -> Any:
        rows: list[int] = []
        columns: list[int] = []
        values: list[complex] = []
        for kind, element in ((k, each) for k in POWER_CLASSES for each in engine.walk(k)):
            if kind in ("PVSystem", "Storage") and engine.text("controlmode") == "GFM":
                continue  # it forms a grid: a voltage source behind this admittance
            nodes = list(element.NodeRef())
            rows += [node for node in nodes for _ in nodes]
            columns += nodes * len(nodes)
            values += engine.primitive_admittance().ravel().tolist()
        size = len(self.node_names)
        #: The rows that have a load or a generator.
        self.device_rows = np.unique(np.array(rows, dtype=np.intp))
        return sparse.csc_matrix((values, (rows, columns)), shape=(size, size), dtype=complex)
