"""An order of a feeder's buses in which any run of them joins the rest at only a few points."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from voltvar.arrays import Ints
from voltvar.grid.network import Network


def node_places(network: Network) -> Ints:
    """Return the place of each node's bus in a walk from the source, short laterals first.

    A loop is cut where the walk meets itself. Buses that it does not reach come last.
    """
    _, bus = np.unique([name.rsplit(".", 1)[0] for name in network.node_names], return_inverse=True)
    count = int(bus.max()) + 1
    source = count  # a bus of our own, which joins all the sources
    first, second = (bus[1:][ends] for ends in network.admittance[1:, 1:].nonzero())
    fed = bus[network.source_amps != 0]
    ends = np.r_[first, np.full(len(fed), source)], np.r_[second, fed]
    links = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
    reached, parents = (each.tolist() for each in breadth_first_order(links, source, False))
    beyond = [1] * (count + 1)
    children: list[list[int]] = [[] for _ in beyond]
    for each in reached[:0:-1]:
        beyond[parents[each]] += beyond[each]
        children[parents[each]].append(each)
    walk, waiting = [], [source]
    while waiting:
        walk.append(waiting.pop())
        waiting += sorted(children[walk[-1]], key=beyond.__getitem__, reverse=True)
    places = np.full(count + 1, len(walk), dtype=np.intp)
    places[walk] = np.arange(len(walk))
    return places[bus]
