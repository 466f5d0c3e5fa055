"""Voltage bases from the ratings of sources and transformers, for models that lack sound ones."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from voltvar.grid.context import DssContext
from voltvar.grid.network import Network


def rated_bases_v(
    engine: DssContext, network: Network, seen_v: Mapping[str, float]
) -> dict[str, float]:
    """Return a line-to-neutral base for each bus in ``seen_v``, its voltage at no load.

    Buses that no transformer separates form a zone and share a base. It comes from the windings
    and sources that feed the zone; the voltage only tells how their rating was meant.
    """
    ratings = _ratings(engine)
    zone = _zones(engine, network)
    zone_seen_v: dict[int, list[float]] = defaultdict(list)
    for bus, volts in seen_v.items():
        zone_seen_v[zone[bus]].append(volts)
    zone_rated_v: dict[tuple[int, bool], list[float]] = defaultdict(list)
    for bus, feeds, choices_v in ratings:
        zone_rated_v[zone[bus], feeds] += choices_v
    base_v = {}
    for key, volts_seen in zone_seen_v.items():
        typical_v = float(np.median(volts_seen))
        choices_v = zone_rated_v[key, True] or zone_rated_v[key, False] or [typical_v]
        base_v[key] = choices_v[int(np.argmin(abs(np.log(np.array(choices_v) / typical_v))))]
    return {bus: base_v[zone[bus]] for bus in seen_v}


def _ratings(engine: DssContext) -> list[tuple[str, bool, list[float]]]:
    """Return each winding's and source's bus, whether it feeds it, and the bases it allows."""
    ratings = []
    for element in engine.names("Vsource") + engine.names("Transformer"):
        active = engine.select(element)
        is_source = element.startswith("Vsource")
        rated_kv = [engine.text("basekv")] if is_source else engine.items("kvs")
        # One phase may be rated line to neutral, line to line, or across a split phase.
        spans = [math.sqrt(3)] if active.NumPhases() > 1 else [1, math.sqrt(3), 2]
        for winding, (bus, kv) in enumerate(zip(active.BusNames(), rated_kv, strict=False)):
            choices_v = [1000 * float(kv) / span for span in spans]
            ratings.append((bus.split(".")[0].lower(), is_source or winding > 0, choices_v))
    return ratings


def _zones(engine: DssContext, network: Network) -> dict[str, int]:
    buses, bus_of_node = np.unique(
        [name.rsplit(".", 1)[0] for name in network.node_names], return_inverse=True
    )
    number = {str(bus): i for i, bus in enumerate(buses)}
    rows, columns = network.admittance.nonzero()
    grounded = (rows == 0) | (columns == 0)
    links = set(zip(bus_of_node[rows[~grounded]], bus_of_node[columns[~grounded]], strict=True))
    for element in engine.names("Transformer"):
        ends = [number[b.split(".")[0].lower()] for b in engine.select(element).BusNames()]
        rated = list(zip(ends, engine.items("kvs"), strict=True))
        links -= {(a, b) for a, kv_a in rated for b, kv_b in rated if kv_a != kv_b}
    graph = sparse.coo_matrix(
        (np.ones(len(links)), tuple(zip(*links, strict=True))), shape=(len(buses), len(buses))
    )
    _, zone = connected_components(graph, directed=False)
    return {bus: int(zone[i]) for bus, i in number.items()}
