"""Who pays: the energy that each DER held back, on the map and by cause."""

from __future__ import annotations

from typing import Any

from voltvar.results.report import figures
from voltvar.results.report.feeder_map import Reading, draw_feeder
from voltvar.results.report.page import Figure, PageSection
from voltvar.results.report.words import counted
from voltvar.results.run import Run

_MOST_BARS = 20
_CAUSES = {
    "volt_watt": ("Volt/Watt", figures.ORANGE),
    "vars": ("Displaced by vars", figures.BLUE),
    "ride_through": ("Tripped, ceased or returning", figures.INK),
    "rule": ("The rule's own limit", figures.PURPLE),
}
_WHITE_TO_RED = [[0, "#ffffff"], [0.5, "#f0a35e"], [1, "#9c2a00"]]


def curtailment_section(run: Run) -> PageSection | None:
    rows = run.curtailment.to_pylist() if run.curtailment else []
    paying = sorted((row for row in rows if row["curtailed_kwh"] > 0), key=lambda r: -r["share"])
    if not paying:
        return None
    worst, trips = paying[0], sum(row["trips"] for row in rows)
    text = (
        f"{len(paying):,} of {counted(len(rows), 'DER')} held back power. The worst, "
        f"{worst['der']}, lost {worst['share']:.1%} of the energy that it could have given."
    )
    if trips:
        text += f" The voltage caused {counted(trips, 'trip')}."
    if len(paying) > _MOST_BARS:
        text += f" The bars are for the {_MOST_BARS} that lost the largest share."
    drawn = [_map(run, rows), _bars(paying[:_MOST_BARS])]
    return PageSection("Curtailment", text, [figure for figure in drawn if figure])


def _map(run: Run, rows: list[dict[str, Any]]) -> Figure | None:
    readings = [
        Reading(der["bus"].split(".")[0].lower(), row["share"], 100 * row["share"], _describe(row))
        for der, row in zip(run.setup["ders"], rows, strict=True)
        if der.get("bus")
    ]
    most = max((reading.value for reading in readings), default=0)
    colours = {"colorscale": _WHITE_TO_RED, "cmin": 0, "cmax": most or 1}
    return draw_feeder(run.setup.get("map"), readings, "Energy lost (%)", colours)


def _describe(row: dict[str, Any]) -> str:
    trips = f", {counted(row['trips'], 'trip')}" if row["trips"] else ""
    return f"{row['der']}: {row['curtailed_kwh']:,.2f} kWh, {row['share']:.1%}{trips}"


def _bars(rows: list[dict[str, Any]]) -> Figure:
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": [100 * row["share"] * row[f"{cause}_kwh"] / row["curtailed_kwh"] for row in rows],
            "y": [figures.plain(row["der"]) for row in rows],
            "marker": {"color": colour},
            "hovertext": [f"{name}: {row[f'{cause}_kwh']:,.2f} kWh" for row in rows],
            "hoverinfo": "text",
        }
        for cause, (name, colour) in _CAUSES.items()
        if any(row[f"{cause}_kwh"] for row in rows)
    ]
    names = {"title": "", "type": "category", "autorange": "reversed", "automargin": True}
    layout = {"barmode": "stack", "showlegend": True}
    share = {"title": "Energy lost (% of what was available)"}
    return figures.figure(traces, share, names, height=140 + 22 * len(rows), **layout)
