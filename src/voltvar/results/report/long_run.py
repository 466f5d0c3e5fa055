"""Views that suit weeks or a year: a map of day by hour, and duration curves."""

from __future__ import annotations

import math

import numpy as np

from voltvar.arrays import Floats
from voltvar.results.blocks import feeder_blocks
from voltvar.results.report import figures
from voltvar.results.report.page import Figure, PageSection
from voltvar.results.report.thinning import times_s
from voltvar.results.run import Run
from voltvar.results.summary import range_of

_DAY_S = 86400
_FEWEST_DAYS = 3
_BINS = 400
_COLUMNS = ("v_min_pu", "v_max_pu", "head_kw")


def long_run_sections(run: Run) -> list[PageSection]:
    """Return the two sections, or none for a run of under three days."""
    if run.summary["steps"] * run.setup["step_s"] < _FEWEST_DAYS * _DAY_S:
        return []
    lowest, highest = _by_day_and_hour(run)
    return [_map_section(run, lowest[..., 0], highest[..., 1]), _durations(run, lowest, highest)]


def _by_day_and_hour(run: Run) -> tuple[Floats, Floats]:
    """Return the least and the greatest of each column, as days × parts of a day × columns."""
    step_s = run.setup["step_s"]
    parts = next((n for n in (24, 12, 8, 6, 4, 2) if _DAY_S / n >= step_s), 1)
    days = int((run.setup["start_s"] + (run.summary["steps"] - 1) * step_s) // _DAY_S) + 1
    lowest, highest = np.full((2, days * parts, len(_COLUMNS)), np.nan)
    for steps, values in feeder_blocks(run, _COLUMNS):
        cells = (times_s(run, steps) // (_DAY_S / parts)).astype(np.intp)
        np.fmin.at(lowest, cells, values)
        np.fmax.at(highest, cells, values)
    return lowest.reshape(days, parts, -1), highest.reshape(days, parts, -1)


def _map_section(run: Run, lowest_pu: Floats, highest_pu: Floats) -> PageSection:
    low_pu, high_pu = range_of(run.setup)
    first = int(run.setup["start_s"] // _DAY_S)

    def day_by_hour(name: str, v_pu: Floats) -> Figure:
        hours = 24 / v_pu.shape[1]
        cells = {
            "type": "heatmap",
            "name": name,
            "z": v_pu[first:].T.round(4),
            "x0": first + 1,
            "y0": hours / 2,
            "dy": hours,
            "zmin": low_pu - 0.01,
            "zmax": high_pu + 0.01,
            "colorscale": figures.LOW_TO_HIGH,
            "colorbar": {"title": {"text": f"{name} (pu)", "side": "right"}, "thickness": 12},
            "hovertemplate": "day %{x}, about %{y} h: %{z:.4f} pu<extra></extra>",
        }
        return figures.figure([cells], "Day", {"title": "Hour of the day", "dtick": 6}, height=280)

    return PageSection(
        "Day by hour",
        "Each cell has the highest, and below it the lowest, voltage anywhere on the feeder.",
        [day_by_hour("Highest voltage", highest_pu), day_by_hour("Lowest voltage", lowest_pu)],
    )


def _durations(run: Run, lowest: Floats, highest: Floats) -> PageSection:
    ends = [np.fmin.reduce(lowest, axis=(0, 1)), np.fmax.reduce(highest, axis=(0, 1))]
    edges = np.linspace(np.nan_to_num(ends[0]), np.nan_to_num(ends[1]), _BINS + 1).T
    counts = np.zeros(edges.shape)
    for _, values in feeder_blocks(run, _COLUMNS):
        for column, own_edges, own_counts in zip(values.T, edges, counts, strict=True):
            bins = np.searchsorted(own_edges, column[np.isfinite(column)], side="right") - 1
            own_counts += np.bincount(bins, minlength=_BINS + 1)
    hours = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1] * run.setup["step_s"] / 3600
    x_axis = {"title": "Hours at or above", "hoverformat": ",.1f"}
    voltages = [
        figures.line("Highest, duration", hours[1], edges[1], figures.ORANGE),
        figures.line("Lowest, duration", hours[0], edges[0], figures.BLUE),
    ]
    limits = [figures.rule_across("y", v_pu, figures.RED, "dash") for v_pu in range_of(run.setup)]
    drawn = [figures.figure(voltages, x_axis, "Voltage (pu)", shapes=limits)]
    if math.isfinite(ends[0][2]):
        power = figures.line("Head power, duration", hours[2], edges[2], figures.INK)
        drawn.append(figures.figure([power], x_axis, "Power into the feeder (kW)"))
    text = "For how many hours each value was at or above a level."
    return PageSection("Duration curves", text, drawn, side_by_side=True)
