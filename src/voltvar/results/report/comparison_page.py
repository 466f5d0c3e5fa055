"""The page of a comparison."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from voltvar.clock import format_duration
from voltvar.errors import name_some
from voltvar.results.comparison import Comparison
from voltvar.results.report import figures
from voltvar.results.report.page import Figure, Link, Page, PageSection, PageTable, Tile
from voltvar.results.report.ranking import COLUMNS, Rows, best_local, cells, completed, verdict
from voltvar.results.report.thinning import even_buckets, feeder_envelope, times_s
from voltvar.results.report.words import COST, number, range_words, study_facts
from voltvar.results.summary import range_of

_MOST_BUCKETS = 90
_STYLES = {
    "own_controls": (figures.GREY, "dash"),
    "controls_only": (figures.GREY, "dot"),
    "none": (figures.GREY, "solid"),
    "category_a": (figures.SKY, "dot"),
    "category_b": (figures.SKY, "solid"),
    "untrained": (figures.ORANGE, "solid"),
    "curve": (figures.PURPLE, "solid"),
    "incremental": (figures.GREEN, "solid"),
    "accelerated": (figures.BLUE, "solid"),
    "central": (figures.INK, "dot"),
}


def comparison_page(comparison: Comparison) -> Page:
    summary = comparison.summary
    done = completed(summary["results"])
    dashes = itertools.cycle(("solid", "dash", "dashdot", "dot"))
    styles = {name: _STYLES.get(name) or (figures.RED, next(dashes)) for name in done}
    sections: list[PageSection | None] = [_table_section(comparison)]
    if done:
        sections += [
            _bars_section(done, styles, summary["target_pu"], range_of(summary)),
            _trade_section(comparison, done, styles),
            _cost_section(comparison, styles),
            _step_section(summary["steps_tested"], styles),
        ]
    return Page(
        kind="Comparison",
        title=summary["title"],
        lead=verdict(summary["results"]),
        alert=_alert(comparison),
        facts=study_facts(summary, summary["ders"]),
        tiles=_tiles(done),
        warnings=[text for text in summary["warnings"] if text not in summary["notes"]],
        notes=summary["notes"],
        sections=[section for section in sections if section],
    )


def _alert(comparison: Comparison) -> str | None:
    rows, status = comparison.rows, comparison.summary["status"]
    missing = [name for name, row in rows.items() if row["status"] != "completed"]
    if not missing:
        return None
    opening = {
        "failed": "Not every run succeeded",
        "interrupted": "This comparison was interrupted",
    }
    return (
        f"{opening.get(status, 'This comparison has not finished')}. "
        f"{len(missing)} of {len(rows)} runs have no result: {name_some(missing)}."
    )


def _tiles(done: Rows) -> list[Tile]:
    best = best_local(done)
    no_vars = ("own_controls", "controls_only") if "controls_only" in done else ("none",)
    names = [n for n in done if n in (*no_vars, "category_b", "untrained", best, "central")]
    return [Tile(f"Cost: {name}", number(done[name]["cost"], ".3e"), "pu²") for name in names]


def _table(comparison: Comparison, rows: Rows, first: str, marked: str | None) -> PageTable:
    def label(name: str) -> str | Link:
        text = name if name in comparison.summary["results"] else f"{rows[name]['var_weight']:g}"
        href = f"runs/{name}/report.html"
        return Link(text, href) if (comparison.path / href).exists() else text

    return PageTable(
        [first, *(column[1] for column in COLUMNS)],
        [[label(name), *cells(row)] for name, row in rows.items()],
        marked=list(rows).index(marked) if marked else None,
    )


def _table_section(comparison: Comparison) -> PageSection:
    rows = comparison.summary["results"]
    meanings = {
        "own_controls": "has no vars, and the model's own regulator and capacitor settings",
        "controls_only": "has no vars, like `none`, and designed settings, like every other row",
        "untrained": "is the plain incremental rule with no design",
        "as_written": "keeps the study's own mix and swaps",
        "central": "sees every voltage and acts one step later",
    }
    explained = "; ".join(f"`{name}` {text}" for name, text in meanings.items() if name in rows)
    return PageSection(
        "Every rule on the same study",
        f"Each type is given to every DER, with no swaps{explained and '; '}{explained}. {COST}, "
        f"as a mean over the run on OpenDSS. The range is {range_words(comparison.summary)}. "
        "A name opens that run's page.",
        table=_table(comparison, rows, "Rule", best_local(rows)),
    )


def _bars_section(
    done: Rows, styles: dict[str, tuple[str, str]], target_pu: float, range_pu: tuple[float, float]
) -> PageSection:
    names = {"title": "", "autorange": "reversed", "type": "category", "ticksuffix": " "}
    layout: dict[str, Any] = {"height": 80 + 28 * len(done), "margin": {"t": 12}}

    def column(key: str) -> Any:
        return np.array([row[key] for row in done.values()], dtype=np.float64)

    def bars(lengths: Any, **more: Any) -> figures.Trace:
        colours = {"color": [colour for colour, _ in styles.values()]}
        return {
            "type": "bar",
            "orientation": "h",
            "x": lengths,
            "y": [*done],
            "marker": colours,
            **more,
        }

    def labelled(key: str, title: str, style: str) -> Figure:
        texts = [number(value, style) for value in column(key)]
        trace = bars(column(key), text=texts, textposition="outside", hoverinfo="skip")
        axis = {"title": title, "range": [0, 1.2 * np.nan_to_num(column(key)).max() or 1]}
        return figures.figure([trace], {**axis, "exponentformat": "none"}, names, **layout)

    low, high = column("v_min_pu"), column("v_max_pu")
    texts = [f"{a:.4f} to {b:.4f} pu" for a, b in zip(low, high, strict=True)]
    spans = bars(high - low, base=low, width=0.45, hovertext=texts, hoverinfo="text")
    axis = {
        "title": "Voltage range (pu)",
        "range": figures.voltage_span(low.min(), high.max(), range_pu),
    }
    limits = figures.voltage_limits("x", target_pu, range_pu)
    return PageSection(
        "What each rule gives, and what it takes",
        "Shorter is better in each plot. Dashed lines are the voltage limits.",
        [
            labelled("cost", "Cost (pu²)", ".2e"),
            figures.figure([spans], axis, names, shapes=limits, **layout),
            labelled("kvarh", "Vars (kvarh)", ",.0f"),
            labelled("loss_kwh", "Losses (kWh)", ",.1f"),
            labelled("minutes_out_of_range", "Out of range (min)", ",.1f"),
            labelled("tap_operations", "Tap steps", ",.0f"),
        ],
        side_by_side=True,
    )


def _trade_section(
    comparison: Comparison, done: Rows, styles: dict[str, tuple[str, str]]
) -> PageSection:
    sweep, traces, table = comparison.summary["sweep"], [], None
    text = "Lower and further left is better. Add `--sweep` to see what a weight on var use saves."
    hover = "<br>%{x:,.0f} kvarh, cost %{y:.3e}<extra></extra>"
    if sweep:
        rule = next(iter(sweep.values()))["rule"]
        points = [*completed(sweep).values(), *([done[rule]] if rule in done else [])]
        points.sort(key=lambda row: row["var_weight"])
        x, y = ([row[key] for row in points] for key in ("kvarh", "cost"))
        trace = figures.line(
            f"{rule}, by var weight", x, y, figures.BLUE, mode="lines+markers+text"
        )
        trace.update(
            text=[f"{row['var_weight']:g}" if row is not done.get(rule) else "" for row in points],
            textposition=["bottom left", "top right"] * len(points),
            textfont={"color": figures.BLUE},
            marker={"size": 7},
            hovertemplate="var weight %{text}" + hover,
        )
        traces.append(trace)
        text = (
            f"Lower and further left is better. The line is `{rule}`, designed again at each "
            "`design.objective.var_weight`. Every point is a whole run on OpenDSS."
        )
        table = _table(comparison, sweep, "Var weight", None)
    symbols = itertools.cycle(("square", "triangle-up", "triangle-down", "cross", "x", "pentagon"))
    for name, row in done.items():
        symbol = {"untrained": "diamond", "central": "star"}.get(name) or next(symbols)
        marker = {"color": styles[name][0], "size": 12, "symbol": symbol}
        trace = {"name": name, "x": [row["kvarh"]], "y": [row["cost"]], "marker": marker}
        traces.append({**trace, "mode": "markers", "hovertemplate": name + hover})
    shapes = []
    if "untrained" in done:
        shapes = [
            figures.rule_across(axis, done["untrained"][key], figures.ORANGE, "dot")
            for axis, key in (("x", "kvarh"), ("y", "cost"))
        ]
        text += " Whatever lies below and left of the dotted lines beats `untrained` on both."
    legend = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}
    axes = ("Vars (kvarh)", figures.COST_AXIS)
    drawn = figures.figure(traces, *axes, height=440, shapes=shapes, legend=legend, showlegend=True)
    return PageSection("Cost against var use", text, [drawn], table)


def _cost_section(comparison: Comparison, styles: dict[str, tuple[str, str]]) -> PageSection | None:
    summary, traces = comparison.summary, []
    steps = even_buckets(summary["steps"], _MOST_BUCKETS)
    for name, style in styles.items():
        if (comparison.path / "runs" / name / "run.json").exists():  # they may have been cleared
            run = comparison.run(name)
            costs = feeder_envelope(run, ["cost"], steps).mean[:, 0]
            traces.append(figures.line(name, times_s(run, steps), costs, *style))
    if not traces:
        return None
    width = format_duration((steps[1] if len(steps) > 1 else 1) * summary["step_s"])
    return PageSection(
        "Cost over time",
        f"The mean over each {width}. Click a name to hide its line.",
        [figures.over_time(traces, figures.COST_AXIS, height=400)],
    )


def _step_section(tested: dict[str, Any], styles: dict[str, tuple[str, str]]) -> PageSection | None:
    steps = {name: tested[name] for name in styles if name in tested}
    if not steps:
        return None
    traces = [
        figures.line(name, step["times_s"], step["distance_pu"], *styles[name])
        for name, step in steps.items()
    ]
    first = next(iter(steps.values()))
    end_s = max(figures.quiet_from(step["times_s"], step["distance_pu"]) for step in steps.values())
    x = {"title": "Time after the step (s)", "range": [0, end_s]}
    most_pu = max(1e-3, *(max(step["distance_pu"]) for step in steps.values()))
    y = {**figures.COST_AXIS, "title": "Distance from the final voltage (pu)"}
    y["range"] = np.log10([1e-4, 1.3 * most_pu])
    return PageSection(
        "Settling after a step",
        f"{first['description']} Each line follows the DER furthest from its final voltage. "
        "Settling ends when that stays within 5% of its largest value.",
        [figures.figure(traces, x, y, hovermode="x unified")],
    )
