"""Where the buses are, for drawing the feeder."""

from __future__ import annotations

from typing import Any

from voltvar.grid.context import DssContext


def feeder_map(engine: DssContext) -> dict[str, Any]:
    """Return ``buses`` (name to x and y), ``links`` between them, and the ``source`` bus."""
    dss, buses = engine.dss, {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.Coorddefined():
            buses[bus.lower()] = [dss.Bus.X(), dss.Bus.Y()]

    def ends(element: str) -> list[str]:
        return [name.split(".")[0].lower() for name in engine.select(element).BusNames()]

    elements = [name for kind in ("Line", "Transformer", "Reactor") for name in engine.names(kind)]
    links = list(dict.fromkeys((a, b) for a, b, *_ in map(ends, elements) if a != b))
    # Models seldom place service buses, so those sit where their neighbours do.
    placed = True
    while buses and placed:
        placed = False
        for a, b in links:
            if (a in buses) != (b in buses):
                buses[a] = buses[b] = buses.get(a) or buses[b]
                placed = True
    return {
        "buses": buses,
        "links": [[a, b] for a, b in links if a in buses and buses[a] != buses[b]],
        "source": ends(engine.names("Vsource")[0])[0],
    }
