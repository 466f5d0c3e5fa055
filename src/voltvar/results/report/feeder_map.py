"""The feeder, drawn where its model has coordinates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from voltvar.results.report import figures
from voltvar.results.report.page import Figure

_MOST_POINTS = 5000  # beyond this, neighbours are merged so that the page stays quick
_MOST_LABELS = 30

_Point = tuple[int, int]


class Reading(NamedTuple):
    bus: str
    badness: float  # a place shows the worst of its readings
    value: float  # for the colour
    words: str  # for the pointer


def draw_feeder(
    drawn: Mapping[str, Any] | None,
    readings: Sequence[Reading],
    title: str,
    colours: Mapping[str, Any],
    der_buses: Collection[str] = (),
) -> Figure | None:
    """Return the figure, or None if ``drawn``, a run's ``map``, places none of the readings."""
    points = _on_a_grid(drawn["buses"]) if drawn else {}
    placed = sorted((r for r in readings if r.bus in points), key=lambda r: r.badness)
    spots = {points[reading.bus]: reading for reading in placed}
    if not drawn or not spots or len(set(points.values())) < 2:
        return None
    path: list[Any] = []
    for a, b in dict.fromkeys((points[a], points[b]) for a, b in drawn["links"]):
        path += [a, b, (None, None)] if a != b else []
    wires = {"mode": "lines", "line": {"color": "#aab2bb", "width": 1.2}, "showlegend": False}
    order = sorted(spots, key=lambda point: spots[point].badness)  # the worst are drawn on top
    with_der, few = {points.get(bus) for bus in der_buses}, len(spots) <= _MOST_LABELS
    outline = {"color": "#52606d", "width": 0.6}
    marker = {
        "color": [spots[point].value for point in order],
        "symbol": ["diamond" if point in with_der else "circle" for point in order],
        "size": 16 if few else 10 if len(spots) < 200 else 7,
        "line": outline,
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12},
        **colours,
    }
    marker["colorbar"].update(exponentformat="none", ticksuffix="  ")
    buses = {
        "mode": "markers+text" if few else "markers",
        "marker": marker,
        "text": [figures.plain(spots[point].bus) for point in order] if few else "",
        "textposition": "top right",
        "hovertext": [figures.plain(spots[point].words) for point in order],
        "hoverinfo": "text",
        "showlegend": False,
    }
    traces = [_trace(path, **wires), _trace(order, **buses)]
    for name, symbol in (("Load", "circle"), ("DER", "diamond")) if der_buses else ():
        key = {"symbol": symbol, "size": 10, "color": "#fff", "line": outline}
        traces.append(_trace([(None, None)], name=name, marker=key))
    if drawn["source"] in points:
        square = {"symbol": "square", "size": 11, "color": figures.INK}
        traces.append(_trace([points[drawn["source"]]], name="Source", marker=square))
    hidden = {"title": "", "visible": False}
    wide, tall = np.ptp(list(points.values()), axis=0)
    height = 400 if few else int(np.clip(60 + 900 * tall / max(wide, 1), 400, 720))
    layout = {"margin": {"b": 8}, "showlegend": True}
    return figures.figure(traces, hidden, {**hidden, "scaleanchor": "x"}, height=height, **layout)


def _trace(points: Sequence[Any], **settings: Any) -> figures.Trace:
    x, y = ([point[axis] for point in points] for axis in (0, 1))
    return {"x": x, "y": y, "mode": "markers", "hoverinfo": "skip", **settings}


def _on_a_grid(buses: Mapping[str, list[float]]) -> dict[str, _Point]:
    if not buses:
        return {}
    xy = np.array(list(buses.values()), dtype=np.float64)
    xy = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
    cells = 8192
    while len(np.unique(np.rint(xy * cells), axis=0)) > _MOST_POINTS:
        cells = cells * 2 // 3
    return dict(zip(buses, map(tuple, np.rint(xy * cells).astype(int).tolist()), strict=True))
