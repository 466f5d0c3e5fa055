"""Pairs of terminals, and the nominal voltage across each."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from voltvar.errors import name_some
from voltvar.grid.context import DssContext
from voltvar.grid.network import Network
from voltvar.grid.voltage_bases import rated_bases_v

ROOT_3 = math.sqrt(3)
#: Outside this range at no load, a base is held against the ratings of what feeds the bus.
_PLAUSIBLE_PU = (0.9, 1.1)
#: By this ratio, 230 V stays on a 250 V winding and 208 V gives way to 240 V. A base that the
#: study's own commands chose gives way only if it is out by the second.
_WRONG_BY, _CHOSEN_WRONG_BY = 1.12, 1.3
_DEAD_VOLTS = 1.0
_SPLIT_PHASE_DEG = 160
#: Above this ratio of impedance to ground over impedance between phases, there is no neutral.
_UNGROUNDED_RATIO = 30


class Pair(NamedTuple):
    """Two nodes of a bus. Node 0 is the ground."""

    bus: str
    first: int
    second: int

    @classmethod
    def of(cls, bus: str, a: int, b: int) -> Pair:
        """Return the pair in one order, so that ``3.1`` and ``1.3`` are the same."""
        low, high = sorted((a, b))
        return cls(bus, low, high) if low else cls(bus, high, 0)

    def __str__(self) -> str:
        return f"{self.bus}.{self.first}" + (f".{self.second}" if self.second else "")


def ring(bus: str, nodes: Sequence[int]) -> tuple[Pair, ...]:
    """Return the pairs of a delta connection."""
    return tuple(Pair.of(bus, a, b) for a, b in zip(nodes, [*nodes[1:], nodes[0]], strict=True))


def element_pairs(engine: DssContext, element: str) -> tuple[Pair, ...]:
    """Return the pair that each phase of a load or generator sits across."""
    conductors = engine.conductors(element)
    bus, nodes = conductors[0][0], [node for _, node in conductors]
    phases = engine.dss.CktElement.NumPhases()
    if engine.text("conn").lower().startswith(("d", "ll")):
        return ring(bus, nodes)[:phases]
    return tuple(Pair.of(bus, node, nodes[-1]) for node in nodes[:phases])


class Terminals:
    """What the feeder's no-load solution says about each bus: its phases, neutral and base."""

    def __init__(self, engine: DssContext, network: Network) -> None:
        self._engine, self._network = engine, network
        self.volts: dict[str, dict[int, complex]] = defaultdict(lambda: {0: 0j})
        for name, volts in zip(network.node_names[1:], network.no_load_volts[1:], strict=True):
            bus, node = name.rsplit(".", 1)
            self.volts[bus][int(node)] = complex(volts)
        self.volts = dict(self.volts)
        #: For the buses that are live only after an event, the network that then feeds them.
        self._later: dict[str, Network] = {}
        self.base_v: dict[str, float] = {}
        for bus in self.volts:
            engine.dss.Circuit.SetActiveBus(bus)
            self.base_v[bus] = 1000 * engine.dss.Bus.kVBase()

    @property
    def has_dead_phases(self) -> bool:
        return any(
            len(self.phases(bus)) < len(volts.keys() & {1, 2, 3})
            for bus, volts in self.volts.items()
        )

    def adopt_live_buses(self, later: Terminals) -> None:
        """Take from a later state of the feeder each bus that has more live phases in it."""
        revived = [
            bus
            for bus, volts in self.volts.items()
            if volts.keys() <= later.volts.get(bus, {}).keys()
            and len(later.phases(bus)) > len(self.phases(bus))
        ]
        later.mend_bases([Pair(bus, later.phases(bus)[0], 0) for bus in revived], chosen=False)
        for bus in revived:
            self.volts[bus], self.base_v[bus] = later.volts[bus], later.base_v[bus]
            self._later[bus] = later._network

    def phases(self, bus: str) -> list[int]:
        """Return a bus's live nodes. Neutrals are told by their voltage, not by their number."""
        least = max(0.3 * max(map(abs, self.volts[bus].values())), _DEAD_VOLTS)
        return sorted(node for node, volts in self.volts[bus].items() if abs(volts) > least)

    def neutral(self, bus: str) -> int:
        """Return the node of a bus's neutral wire, or 0 if the ground serves."""
        phases = self.phases(bus)
        others = [node for node in self.volts[bus] if node > 3 and node not in phases]
        return next((n for n in sorted(others) if self._is_fed(bus, n)), 0)

    def is_live(self, pair: Pair) -> bool:
        """Return whether a pair has a voltage, at the start or after one of the study's events."""
        fed = all(self._is_fed(pair.bus, node) for node in pair[1:] if node)
        return fed and self.volts_across(pair) > _DEAD_VOLTS and self._on_a_phase(pair)

    def is_fed(self, pair: Pair) -> bool:
        """Return whether a voltage source holds a live pair, so that its no-load voltage counts."""
        network = self._later.get(pair.bus, self._network)
        rows = [network.index((pair.bus, node)) for node in pair[1:]]
        return self.is_live(pair) and bool(network.has_voltage_source[rows].all())

    def is_grounded(self, bus: str) -> bool:
        """Return whether current can flow from a phase to the ground. On three wires it cannot."""
        network = self._later.get(bus, self._network)
        index = [network.index((bus, node)) for node in self.phases(bus)[:2]]
        amps = np.zeros((len(network.node_names), len(index)), dtype=np.complex128)
        amps[index, range(len(index))] = 1
        ohms = network.solve(amps)[index]
        if len(index) == 1:  # a kilovolt-ampere would move the voltage by more than itself
            return bool(abs(ohms[0, 0]) * 1000 < abs(self.volts[bus][self.phases(bus)[0]]) ** 2)
        between = ohms[0, 0] + ohms[1, 1] - ohms[0, 1] - ohms[1, 0]
        # The floor keeps a weakly earthed source, which is stiff between phases, from counting.
        return bool(abs(ohms[0, 0]) < max(_UNGROUNDED_RATIO * abs(between), 0.05))

    def span(self, pair: Pair) -> float:
        """Return the nominal voltage across a pair over the bus's line-to-neutral base."""
        phases, volts = self.phases(pair.bus), self.volts[pair.bus]
        between_phases = pair.first in phases and pair.second in phases
        angles_deg = [
            abs(np.angle(volts[a] / volts[b], deg=True)) for a, b in combinations(phases, 2)
        ]
        if len(phases) == 2 and abs(angles_deg[0] - 60) < 10:  # a delta with one corner earthed
            return ROOT_3
        if max(angles_deg, default=0) < _SPLIT_PHASE_DEG:
            return ROOT_3 if between_phases else 1.0
        # A split phase, perhaps as one side of a four-wire delta, whose high leg is the third.
        if between_phases:
            return 2.0
        high_leg = self.volts_across(pair) > 1.4 * min(abs(volts[node]) for node in phases)
        return ROOT_3 if high_leg else 1.0

    def is_split(self, bus: str) -> bool:
        """Return whether a bus is a split phase or a four-wire delta."""
        phases = self.phases(bus)
        return len(phases) > 1 and self.span(Pair.of(bus, *phases[:2])) == 2

    def nominal_v(self, pair: Pair) -> float:
        return self.base_v[pair.bus] * self.span(pair)

    def mend_bases(self, pairs: Iterable[Pair], *, chosen: bool) -> list[str]:
        """Give a base to each of these pairs' buses that has none, or a wrong one. Return notes."""
        seen_v: dict[str, float] = defaultdict(float)
        for pair in pairs:
            if self.base_v[pair.bus] and not self.is_fed(pair):
                continue
            seen_v[pair.bus] = max(seen_v[pair.bus], self.volts_across(pair) / self.span(pair))
        low, high = _PLAUSIBLE_PU
        bad = {
            b: v for b, v in seen_v.items() if not low * self.base_v[b] < v < high * self.base_v[b]
        }
        if not bad:
            return []
        wrong_by = _CHOSEN_WRONG_BY if chosen else _WRONG_BY
        changes: dict[tuple[float, float], list[str]] = defaultdict(list)
        for bus, base_v in rated_bases_v(self._engine, self._network, bad).items():
            if not 1 / wrong_by < self.base_v[bus] / base_v < wrong_by:
                changes[round(self.base_v[bus], 1), round(base_v, 1)].append(bus)
                self.base_v[bus] = base_v
        return [
            f"The voltage base of {name_some(buses, 3)} was "
            + (f"{old_v:g} V, which does not fit" if old_v else "missing")
            + f", so {new_v:g} V line to neutral was taken from the rating of what feeds them. "
            "For another, add `set voltagebases=[...]` and `calcvoltagebases` to `commands`."
            for (old_v, new_v), buses in changes.items()
        ]

    def volts_across(self, pair: Pair) -> float:
        """Return the voltage across a pair at no load."""
        return abs(self.volts[pair.bus][pair.first] - self.volts[pair.bus][pair.second])

    def _on_a_phase(self, pair: Pair) -> bool:
        return bool({pair.first, pair.second} & set(self.phases(pair.bus)))

    def _is_fed(self, bus: str, node: int) -> bool:
        network = self._later.get(bus, self._network)
        return bool(network.is_live[network.index((bus, node))])
