"""The page of a validation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from voltvar.clock import format_time
from voltvar.results.report import figures
from voltvar.results.report.feeder_map import Reading, draw_feeder
from voltvar.results.report.page import Figure, Page, PageSection, PageTable, Tile
from voltvar.results.report.thinning import spread
from voltvar.results.report.words import COST, counted, number, profile_facts
from voltvar.results.validation import CASES, MODELS, Validation

_COLOURS = {"flat": figures.ORANGE, "operating": figures.BLUE}
_CASE_WORDS = {"no_control": "no control", "designed": "under the rules"}
_MOST_POINTS = 400
_MOST_DERS_DRAWN = 4
_ERROR_AXIS = {"title": "Largest error (pu)", "rangemode": "tozero", "exponentformat": "none"}


def validation_page(validation: Validation) -> Page:
    summary = validation.summary
    flat, operating = (summary["models"][name] for name in MODELS)
    facts = [("Scenarios", f"{summary['scenarios']:,}"), *profile_facts(summary["profiles"])]
    if "margin" in summary:  # an earlier release's validation has none
        facts.append(("Margin", summary["margin"]["description"]))
    alert = None
    if summary["tolerance_pu"] is not None:
        tolerance = f"{summary['tolerance_pu']:g} pu"
        facts.append(("Tolerance", f"{tolerance}, {'met' if summary['passed'] else 'exceeded'}"))
        if not summary["passed"]:
            alert = f"The operating model's error is above the tolerance of {tolerance}."
    sections = [
        _overview(summary),
        _by_node(validation),
        _on_the_map(validation),
        _growth(validation),
        _costs(validation),
        _step(validation),
    ]
    return Page(
        kind="Validation",
        title=summary["title"],
        lead=f"Under the rules, the designer's linear model is within "
        f"{_pu(operating['max_error_pu'])} pu of OpenDSS in "
        f"{counted(summary['scenarios'], 'scenario')}, "
        f"and the flat model is within {_pu(flat['max_error_pu'])} pu.",
        alert=alert,
        facts=facts,
        tiles=[
            Tile("Largest error", _pu(operating["max_error_pu"]), "pu"),
            Tile("Mean error", _pu(operating["mean_error_pu"]), "pu"),
            Tile("Predicted cost", number(operating["cost_linear"], ".3e"), "pu²"),
            Tile("Real cost", number(operating["cost_nonlinear"], ".3e"), "pu²"),
            Tile("Error in a step response", _pu(summary["step"]["max_error_pu"]), "pu"),
        ],
        warnings=[text for text in summary["warnings"] if text not in summary["notes"]],
        notes=summary["notes"],
        sections=[section for section in sections if section],
    )


def _pu(error_pu: float) -> str:
    return number(error_pu, ".5f")


def _part(table: pa.Table, model: str, case: str) -> pa.Table:
    return table.filter(pc.and_(pc.equal(table["model"], model), pc.equal(table["case"], case)))


def _overview(summary: dict[str, Any]) -> PageSection:
    rows = []
    for model in MODELS:
        for case in CASES:
            found = summary["models"][model].get(case, summary["models"][model])
            worst = found["worst"][0]
            rows.append(
                [
                    model,
                    _CASE_WORDS[case],
                    f"{worst['node']} at {format_time(worst['time_s'])}",
                    *(_pu(found[key]) for key in ("max_error_pu", "mean_error_pu")),
                    *(number(found[key], ".3e") for key in ("cost_linear", "cost_nonlinear")),
                ]
            )
    header = ["Model", "Case", "Worst place", "Largest error (pu)", "Mean error (pu)"]
    return PageSection(
        "The two linear models",
        "An error is the distance of a linear model's voltage from OpenDSS's. `flat` is linearized "
        "at no load. `operating` is linearized at the mean operating point, and is the one that "
        "the designer uses: for what the vars add to each scenario's own voltages.",
        table=PageTable([*header, "Predicted cost", "Real cost"], rows, text_columns=3, marked=3),
    )


def _points(model: str, case: str, x: Any, y: Any, texts: list[str]) -> figures.Trace:
    symbol = ("circle" if model == "operating" else "diamond") + "-open" * (case == "no_control")
    return {
        "name": f"{model}, {_CASE_WORDS[case]}",
        "x": x,
        "y": y,
        "text": texts,
        "mode": "markers",
        "marker": {"color": _COLOURS[model], "symbol": symbol, "size": 6},
        "hovertemplate": "%{text}<br>%{y:.3e}<extra></extra>",
    }


def _by_node(validation: Validation) -> PageSection:
    traces, models = [], validation.summary["models"]
    for model in MODELS:
        for case in CASES:
            nodes = _part(validation.nodes, model, case).sort_by([("max_error_pu", "descending")])
            # All of the worst, and enough of the rest to show the shape.
            ranks = sorted({*range(min(len(nodes), 50)), *spread(len(nodes), _MOST_POINTS)})
            nodes = nodes.take(ranks)
            names = [figures.plain(name) for name in nodes["node"].to_pylist()]
            errors_pu = nodes["max_error_pu"].to_numpy()
            traces.append(_points(model, case, np.add(ranks, 1), errors_pu, names))
    bars = [
        {
            "type": "bar",
            "name": f"{model}, {_CASE_WORDS['designed']}",
            "x": list(models[model]["by_phase"]),
            "y": [each["max_error_pu"] for each in models[model]["by_phase"].values()],
            "marker": {"color": _COLOURS[model]},
        }
        for model in MODELS
    ]
    rows = [
        [model, place["node"], format_time(place["time_s"]), _pu(place["error_pu"])]
        for model in reversed(MODELS)
        for place in models[model]["worst"]
    ]
    return PageSection(
        "Errors by node and phase",
        "The largest error of each monitored voltage over the scenarios.",
        [
            figures.figure(traces, "Monitored voltages, worst first", _ERROR_AXIS, height=380),
            figures.figure(bars, {"title": "Phase", "type": "category"}, _ERROR_AXIS, height=380),
        ],
        PageTable(
            ["Model", "Node", "Time", "Error (pu)"], rows, 3, "The worst places under the rules"
        ),
        side_by_side=True,
    )


def _on_the_map(validation: Validation) -> PageSection | None:
    readings = [
        Reading(row["bus"], error_pu, error_pu, f"{row['node']}: {_pu(error_pu)} pu")
        for row in _part(validation.nodes, "operating", "designed").to_pylist()
        for error_pu in [row["max_error_pu"]]
    ]
    scale = [[0, "#fdf3e3"], [0.5, "#f5a95b"], [1, "#7f2704"]]
    colours = {"colorscale": scale, "cmin": 0, "cmax": max(each.value for each in readings) or 1e-6}
    drawn = draw_feeder(validation.summary.get("map"), readings, _ERROR_AXIS["title"], colours)
    text = "The operating model's largest error at each bus, under the rules."
    return PageSection("Where the errors are", text, [drawn]) if drawn else None


def _scatter(validation: Validation, x: str, y: str, cases: tuple[str, ...]) -> list[figures.Trace]:
    traces = []
    for model in MODELS:
        for case in cases:
            rows = _part(validation.scenarios, model, case).sort_by(y)
            rows = rows.take(spread(len(rows), _MOST_POINTS))
            times = [format_time(time_s) for time_s in rows["time_s"].to_pylist()]
            traces.append(_points(model, case, rows[x].to_numpy(), rows[y].to_numpy(), times))
    return traces


def _growth(validation: Validation) -> PageSection:
    by_solar = _scatter(validation, "solar_kw", "max_error_pu", CASES)
    by_vars = _scatter(validation, "abs_kvar", "max_error_pu", ("designed",))
    return PageSection(
        "How the error grows",
        "Each point is one scenario's largest error.",
        [
            figures.figure(by_solar, "DER output (kW)", _ERROR_AXIS, height=380),
            figures.figure(by_vars, "Var use (kvar)", _ERROR_AXIS, height=380),
        ],
        side_by_side=True,
    )


def _costs(validation: Validation) -> PageSection:
    drawn = []
    for case in CASES:
        traces = _scatter(validation, "cost_nonlinear", "cost_linear", (case,))
        real = np.concatenate([trace["x"] for trace in traces])
        ends = [real.min(), real.max()]
        traces.append(figures.line("equal", ends, ends, figures.GREY, "dash", hoverinfo="skip"))
        axes = ({"title": f"{w} cost (pu²)", "tickformat": "~g"} for w in ("Real", "Predicted"))
        drawn.append(figures.figure(traces, *axes, height=380))
    return PageSection(
        "Predicted against real cost",
        f"{COST}. Each point is a scenario. The predicted cost is the equilibrium cost in the "
        "linear model, and the real one is where the same rules come to rest on OpenDSS.",
        drawn,
        side_by_side=True,
    )


def _step(validation: Validation) -> PageSection:
    table, step = validation.step_response, validation.summary["step"]
    names = pc.unique(table["der"]).to_pylist()

    def column(key: str) -> Any:
        return table[key].to_numpy().reshape(-1, len(names))

    times_s, v_pu = column("time_s")[:, 0], column("v_pu")
    by_error = np.argsort(-abs(column("emulated_v_pu") - v_pu).max(axis=0))
    shown = by_error[spread(len(names), _MOST_DERS_DRAWN)]
    end_s = figures.quiet_from(times_s[1:], abs(v_pu[1:] - v_pu[-1]).max(axis=1))
    colours = (figures.BLUE, figures.ORANGE, figures.GREEN, figures.PURPLE)

    def both(key: str, title: str) -> Figure:
        traces = []
        for der, colour in zip(shown, colours, strict=False):
            real, emulated = (column(prefix + key)[:, der] for prefix in ("", "emulated_"))
            group = {"legendgroup": f"der {der}"}
            traces.append(figures.line(names[der], times_s, real, colour, **group))
            dots = figures.line(f"{names[der]}, emulated", times_s, emulated, colour, **group)
            marker = {"size": 5, "symbol": "circle-open"}
            traces.append({**dots, "mode": "markers", "marker": marker, "showlegend": False})
        x = {"title": "Time after the step (s)", "range": [times_s[0], end_s]}
        return figures.figure(traces, x, title, height=380)

    settles = "does not settle within the test"
    if step["settling_s"] is not None:
        settles = f"settles in {step['settling_s']:g} s"
    some = ", from the best emulated to the worst" if len(shown) < len(names) else ""
    return PageSection(
        "The emulator against the real loop",
        f"{step['description']} The real loop {settles}. Lines are OpenDSS and circles are the "
        f"emulator, for {counted(len(shown), 'DER')}{some}.",
        [both("v_pu", "Voltage (pu)"), both("q_kvar", "Vars (kvar)")],
        side_by_side=True,
    )
