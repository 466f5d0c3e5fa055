"""Sources that reach nothing, faults, and regulators with a way round them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence

from voltvar.errors import name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.context import DssContext
from voltvar.grid.network import Network, Node

#: A way round a regulator that has more lines than this is a meshed network's, not a bypass.
_LONGEST_BYPASS = 5


def check_sources(engine: DssContext, network: Network, findings: Findings) -> None:
    """Find each Vsource with no path to a load, a generator or another source."""
    idle = []
    sources = engine.names("Vsource")
    served = {network.island[row] for row in network.device_rows} - {network.island[0]}
    for source in sources:
        nodes = engine.conductors(source)
        islands = {network.island[network.index(node)] for node in nodes if node[1]}
        if served and served.isdisjoint(islands):
            idle.append(f"{source.lower()}, on bus {nodes[0][0]},")
    if idle:
        (findings.errors if len(idle) == len(sources) else findings.warnings).append(
            f"The source {name_some(idle)} reaches nothing: no load or generator is joined to it. "
            "Check its `bus1`, and the switches next to it."
        )


def check_faults(engine: DssContext, findings: Findings) -> None:
    if faults := [name.lower() for name in engine.names("Fault")]:
        findings.warnings.append(
            f"The model has {name_some(faults)}, as a fault study leaves behind. It draws current "
            "at once, or from its `ontime` if the controls are active. Unless that is meant, add "
            "`disable fault.*` to `commands`."
        )


def check_regulators(engine: DssContext, transformers: Sequence[str], findings: Findings) -> None:
    """Find the regulators whose two sides are also joined by closed lines."""
    links = _closed_links(engine) if transformers else {}
    bypasses: dict[str, list[str]] = {}
    for transformer in transformers:
        nodes, active = engine.conductors(transformer), engine.dss.CktElement
        if active.IsOpen(1, 0) or active.IsOpen(2, 0):
            continue
        width = active.NumConductors()
        for phase in range(active.NumPhases()):
            if path := _path(links, nodes[phase], nodes[width + phase]):
                bypasses[transformer] = path
    if bypasses:
        named = (f"{name.lower()} by {' and '.join(path)}" for name, path in bypasses.items())
        findings.warnings.append(
            f"A regulator is bypassed: {name_some(named)}, which joins its two sides. Its taps "
            "then drive a current round the loop instead of moving the voltage. Open the bypass, "
            "or disable the regulator."
        )


def _closed_links(engine: DssContext) -> dict[Node, list[tuple[Node, str]]]:
    """Return each node's neighbours along one conductor of a line or a series reactor."""
    links = defaultdict(list)
    for element in engine.names("Line") + engine.names("Reactor"):
        nodes, active = engine.conductors(element), engine.dss.CktElement
        width = len(nodes) // 2
        if active.NumTerminals() < 2:
            continue
        switched = active.IsOpen(1, 0) or active.IsOpen(2, 0)
        for i, (a, b) in enumerate(zip(nodes[:width], nodes[width:], strict=True), start=1):
            if a[1] and b[1] and not (switched and (active.IsOpen(1, i) or active.IsOpen(2, i))):
                links[a].append((b, element.lower()))
                links[b].append((a, element.lower()))
    return links


def _path(links: dict[Node, list[tuple[Node, str]]], start: Node, end: Node) -> list[str]:
    """Return the lines of the shortest way between two nodes, if it is short."""
    paths: dict[Node, list[str]] = {start: []}
    waiting = deque([start])
    while waiting and end not in paths:
        node = waiting.popleft()
        for neighbour, element in links.get(node, ()):
            if neighbour not in paths and len(paths[node]) < _LONGEST_BYPASS:
                paths[neighbour] = [*paths[node], element]
                waiting.append(neighbour)
    return paths.get(end, [])
