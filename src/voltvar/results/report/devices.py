"""The taps and capacitors over time, and the settings that they were last given."""

from __future__ import annotations

import itertools

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.device_table import Course, courses
from voltvar.results.report import figures
from voltvar.results.report.page import Figure, PageSection, PageTable
from voltvar.results.report.words import counted
from voltvar.results.run import Run
from voltvar.rules.ruleset import RuleSet

_MOST_LINES, _MOST_BUCKETS = 12, 750
_COLOURS = (figures.BLUE, figures.ORANGE, figures.GREEN, figures.PURPLE, figures.SKY, figures.RED)
_AXES = {"regcontrol.": ("Tap", 260), "capacitor.": ("Closed steps", 200)}
_SETTINGS = {
    "vreg": "set point {:g} V",
    "band": "band {:g} V",
    "r": "R {:g} V",
    "x": "X {:g} V",
    "onsetting": "closes below {:g} V",
    "offsetting": "opens above {:g} V",
    "delay": "delay {:g} s",
}


def devices_section(run: Run, pushes: list[RuleSet]) -> PageSection | None:
    """Return the section, or None if no device was free to move."""
    every = courses(run.devices)
    if not every or run.setup.get("controls") == "fixed":
        return None
    end_s = run.setup["start_s"] + run.summary["steps"] * run.setup["step_s"]
    drawn = []
    for kind, (title, height) in _AXES.items():
        if names := [name for name in every if name.startswith(kind)]:
            drawn.append(_plot({name: every[name] for name in names}, end_s, title, height))
    last = next((push.devices for push in reversed(pushes) if push.devices), {})
    rows = [
        [
            name,
            ", ".join(w.format(last[name][k]) for k, w in _SETTINGS.items() if k in last[name])
            if name in last
            else "designed" * (name in run.setup.get("designed_devices", ())) or "its own",
            f"{course.operations:,}",
            f"{course.positions.min()} to {course.positions.max()}",
        ]
        for name, course in every.items()
    ]
    moves = counted(sum(course.operations for course in every.values()), "operation")
    text = f"Each device's position, on the time axis of the voltages above: {moves} in all."
    if any(sum(name.startswith(kind) for name in every) > _MOST_LINES for kind in _AXES):
        text += f" The {_MOST_LINES} busiest of a kind are drawn."
    header = ["Device", "Last settings", "Operations", "Positions"]
    table = PageTable(header, rows, text_columns=2, folded="Each device")
    return PageSection("Taps and capacitors", text, drawn, table)


def _plot(every: dict[str, Course], end_s: float, title: str, height: int) -> Figure:
    busiest = sorted(every, key=lambda name: -every[name].operations)[:_MOST_LINES]
    styles = ((colour, dash) for dash in itertools.cycle(("solid", "dot")) for colour in _COLOURS)
    traces = [
        figures.line(name.split(".", 1)[1], *_points(every[name], end_s), *style, shape="hv")
        for name, style in zip(sorted(busiest), styles, strict=False)
    ]
    low = min(every[name].positions.min() for name in busiest)
    high = max(every[name].positions.max() for name in busiest)
    axis = {"title": title, "range": [low - 0.5, high + 0.5], "dtick": 1 + (high - low) // 8}
    return figures.over_time(traces, axis, height=height, showlegend=True)


def _points(course: Course, end_s: float) -> tuple[Floats, Floats]:
    """Return the course to its end. A long one keeps each bucket's extremes and its last value."""
    times_s, positions = course.times_s, course.positions.astype(np.float64)
    if len(times_s) > 3 * _MOST_BUCKETS:
        edges_s = np.linspace(times_s[0], times_s[-1], _MOST_BUCKETS, endpoint=False)
        firsts = np.unique(np.searchsorted(times_s, edges_s))
        ends = [each.reduceat(positions, firsts) for each in (np.minimum, np.maximum)]
        lasts = positions[np.append(firsts[1:], len(positions)) - 1]
        times_s, positions = np.repeat(times_s[firsts], 3), np.column_stack([*ends, lasts]).ravel()
    return np.append(times_s, end_s), np.append(positions, positions[-1])
