"""Pieces of Plotly figures, as plain JSON. Importing Plotly's own classes would take seconds."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.report.page import Figure

Trace = dict[str, Any]

# Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
BLUE, SKY, GREEN, ORANGE = "#0072b2", "#56b4e9", "#009e73", "#e69f00"
RED, PURPLE, GREY, INK = "#d55e00", "#cc79a7", "#8b949e", "#1f2933"
LOW_TO_HIGH = [
    [0, "#08457e"],
    [0.25, "#6aaed6"],
    [0.5, "#f3f3f1"],
    [0.75, "#f5a95b"],
    [1, "#a63603"],
]
COST_AXIS = {
    "title": "Cost (pu²)",
    "type": "log",
    "nticks": 3,
    "tickformat": "~g",
    "hoverformat": ".3e",
}


def plain(name: str) -> str:
    """Return a name that Plotly, which reads tags in any label, shows letter for letter."""
    return html.escape(name, quote=False)


def figure(
    traces: Sequence[Trace],
    x: str | dict[str, Any],
    y: str | dict[str, Any],
    *,
    height: int = 340,
    **layout: Any,
) -> Figure:
    """Return a figure. An axis is its title, or Plotly's settings with a ``title``."""
    layout.update(xaxis=_axis(x), yaxis=_axis(y), height=height)
    return {"data": list(traces), "layout": layout}


def over_time(traces: Sequence[Trace], y: str | dict[str, Any], **layout: Any) -> Figure:
    return {**figure(traces, "", y, hovermode="x unified", **layout), "clock": True}


def _axis(axis: str | dict[str, Any]) -> dict[str, Any]:
    settings = {"title": axis} if isinstance(axis, str) else axis
    return {**settings, "title": {"text": settings["title"]}}


def line(name: str, x: Any, y: Any, colour: str, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": colour, "width": more.pop("width", 1.6), "dash": dash}
    style["shape"] = more.pop("shape", "linear")
    mode = "lines" if len(x) > 1 else "markers"
    return {"name": plain(name), "x": x, "y": y, "mode": mode, "line": style, **more}


def swinging(name: str, x: Floats, low: Floats, high: Floats, colour: str) -> Trace:
    """Return a line through each bucket's lowest and highest value."""
    if np.array_equal(low, high, equal_nan=True):
        return line(name, x, low, colour)
    falling = np.diff(low + high, append=np.nan) < 0
    ends = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)])
    return line(name, np.repeat(x, 2), ends.ravel(), colour, width=1.2)


def band(x: Floats, low: Floats, high: Floats) -> Trace:
    """Return the shade between two lines, broken wherever they have a gap."""
    known = np.flatnonzero(np.isfinite(low + high))
    xs: list[float] = []
    ys: list[float] = []
    for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        xs += [*x[rows], *x[rows[::-1]], np.nan]
        ys += [*low[rows], *high[rows[::-1]], np.nan]
    shade = {"fill": "toself", "fillcolor": "rgba(0,114,178,0.11)", "mode": "none"}
    return {"x": xs, "y": ys, "hoverinfo": "skip", "showlegend": False, **shade}


def rule_across(axis: str, at: float, colour: str, dash: str, label: str = "") -> dict[str, Any]:
    """Return a shape that crosses the whole plot at one value of the ``x`` or ``y`` axis."""
    other = "y" if axis == "x" else "x"
    words = {"text": label, "textposition": "end", "font": {"size": 11, "color": colour}}
    return {
        "type": "line",
        f"{axis}0": at,
        f"{axis}1": at,
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "line": {"color": colour, "width": 1, "dash": dash},
        **({"label": words} if label else {}),
    }


def voltage_limits(
    axis: str, target_pu: float, range_pu: tuple[float, float]
) -> list[dict[str, Any]]:
    limits = [
        rule_across(axis, v_pu, RED, "dash", f"limit {v_pu:g}" if axis == "y" else "")
        for v_pu in range_pu
    ]
    return [*limits, rule_across(axis, target_pu, GREY, "dot")]


def quiet_from(times_s: Any, distance: Any) -> float:
    """Return a time, some way past the end of the action, at which a step's plot can stop."""
    moving = np.flatnonzero(np.asarray(distance) > 0.05 * np.max(distance))
    return float(times_s[min(int(1.3 * moving.max(initial=0)) + 10, len(times_s) - 1)])


def voltage_span(low_pu: float, high_pu: float, range_pu: tuple[float, float]) -> list[float]:
    """Return an axis range that shows the voltages and both limits."""
    low_pu, high_pu = min(low_pu, range_pu[0]), max(high_pu, range_pu[1])
    return [low_pu - 0.08 * (high_pu - low_pu), high_pu + 0.08 * (high_pu - low_pu)]
