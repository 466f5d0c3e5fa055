"""The page of one run."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from voltvar.clock import format_duration, format_time
from voltvar.errors import name_some
from voltvar.results.diagnostics import diagnose
from voltvar.results.folder import RunFolder
from voltvar.results.report import figures
from voltvar.results.report.curtailment import curtailment_section
from voltvar.results.report.ders import DerView
from voltvar.results.report.designs import cost_section, read_pushes
from voltvar.results.report.devices import devices_section
from voltvar.results.report.feeder_map import Reading, draw_feeder
from voltvar.results.report.long_run import long_run_sections
from voltvar.results.report.page import Page, PageSection, Tile
from voltvar.results.report.profile_sections import profile_sections
from voltvar.results.report.thinning import even_buckets, feeder_envelope, spread, times_s
from voltvar.results.report.words import counted, number, range_words, study_facts
from voltvar.results.run import Run
from voltvar.rules.ruleset import RuleSet

_MOST_BUCKETS = 1500
_MOST_MARKS, _MOST_RULED_MARKS = 200, 12
_COLUMNS = ("v_min_pu", "v_max_pu", "head_kw", "head_kvar", "tap_operations", "lateness_ms")
_MARKS = {
    "push": ("Rules pushed", "triangle-down", figures.GREEN),
    "swap": ("Rule swapped", "diamond", figures.PURPLE),
    "trip": ("DER tripped", "x", figures.INK),
    "command": ("Command run", "square", figures.INK),
    "guard": ("Guard backed off", "triangle-down-open", figures.ORANGE),
    "guard_recovery": ("Guard recovered", "triangle-up-open", figures.BLUE),
}


def run_page(run: Run) -> Page:
    summary, setup = run.summary, run.setup
    warnings = [text for text in summary["warnings"] if text not in summary["notes"]]
    if not (run.path / "summary.json").exists():
        warnings += diagnose(run)
    pushes = read_pushes(run)
    ders, sections = {}, list[PageSection | None]()
    if summary["cost"] is not None:
        series, view = _Series(run), DerView(run, pushes)
        ders = view.data()
        sections = [
            series.voltages(),
            devices_section(run, pushes),
            *long_run_sections(run),
            *view.sections(),
            _map_section(run),
            curtailment_section(run),
            cost_section(run, pushes),
            series.head(),
            series.lateness(),
            *profile_sections(setup.get("profile_files", ())),
        ]
    engine = "local" if setup["engine"] != "helics" else "HELICS"
    if setup["engine"] == "helics":
        engine += f", {counted(len(setup['federates']), 'federate')}"
    return Page(
        kind="Run",
        title=setup["title"],
        lead=_lead(run, pushes),
        alert=_alert(run),
        facts=[*study_facts(setup, len(setup["ders"])), ("Engine", engine)],
        tiles=_tiles(summary) if sections else (),
        warnings=warnings,
        notes=summary["notes"],
        sections=[section for section in sections if section],
        ders=ders,
    )


def _alert(run: Run) -> str | None:
    summary = run.summary
    if summary["status"] == "completed":
        return None
    reached = f"after {summary['steps']:,} of {counted(run.setup['steps'], 'step')}"
    if summary["status"] == "failed":
        return f"This run failed {reached}: {summary['error']}"
    if RunFolder(run.path).live():
        return f"This run is still going. The page was written {reached}."
    return f"This run was interrupted {reached}. The page shows what had been recorded."


def _lead(run: Run, pushes: list[RuleSet]) -> str:
    summary = run.summary
    if summary["cost"] is None:
        return "No step was solved, so there is no result."
    kinds = Counter(rule.rule for rule in pushes[0].ders) if pushes else Counter[str]()
    kinds.update(entry["rule"] for entry in run.journal if entry["kind"] == "swap")
    control = f"a mix of {len(kinds)} rule types" if kinds else "central dispatch"
    if len(kinds) == 1:
        control = "no control" if "none" in kinds else f"the {next(iter(kinds))} rule"
    if not kinds and run.setup["engine"] != "central":
        control = "no rules"
    if run.setup.get("designed_devices"):
        control = f"{'no vars' if control == 'no control' else control} and designed controls"
    span = f"from {summary['v_min_pu']:.3f} to {summary['v_max_pu']:.3f} pu"
    minutes = (summary["steps"] - summary["unconverged_steps"]) * run.setup["step_s"] / 60
    outside, limits = summary["minutes_out_of_range"], range_words(run.setup)
    held = f"and never left {limits}"
    if outside:
        held = f"and were outside {limits} for {_minutes(outside)} of {_minutes(minutes)} minutes"
    solved = " in the steps that converged" if summary["unconverged_steps"] else ""
    return f"Under {control}, voltages ran {span}{solved}, {held}."


def _minutes(minutes: float) -> str:
    return f"{minutes:,.0f}" if minutes >= 100 else f"{minutes:.{3 if minutes >= 10 else 2}g}"


def _tiles(summary: dict[str, Any]) -> list[Tile]:
    return [
        Tile("Cost", number(summary["cost"], ".3e"), "pu²"),
        Tile("Out of range", _minutes(summary["minutes_out_of_range"]), "min"),
        Tile("Vars", number(summary["kvarh"], ",.0f"), "kvarh"),
        Tile("Losses", number(summary["loss_kwh"], ",.1f"), "kWh"),
        Tile("Curtailed", number(summary["curtailed_kwh"], ",.1f"), "kWh"),
        Tile("Tap steps", number(summary["tap_operations"], ",")),
    ]


def _map_section(run: Run) -> PageSection | None:
    target_pu, readings = run.setup["target_pu"], []
    for node in run.nodes.drop_null().to_pylist():
        low_pu, high_pu = node["v_min_pu"], node["v_max_pu"]
        v_pu = high_pu if high_pu - target_pu > target_pu - low_pu else low_pu
        words = f"{node['node']}: {low_pu:.4f} to {high_pu:.4f} pu"
        readings.append(Reading(node["bus"].lower(), abs(v_pu - target_pu), v_pu, words))
    reach_pu = max([0.03, *(reading.badness for reading in readings)])
    ends = {"cmin": target_pu - reach_pu, "cmax": target_pu + reach_pu}
    der_buses = [der["bus"].split(".")[0].lower() for der in run.setup["ders"] if der.get("bus")]
    colours = {"colorscale": figures.LOW_TO_HIGH, **ends}
    drawn = draw_feeder(run.setup.get("map"), readings, "Voltage (pu)", colours, der_buses)
    text = (
        "Each bus has the colour of its voltage that strayed furthest from the target, on any "
        "phase and at any time. Buses at one place are drawn as one."
    )
    return PageSection("The feeder", text, [drawn]) if drawn else None


class _Series:
    """The sections that are drawn from the feeder's table."""

    def __init__(self, run: Run) -> None:
        self._run, steps = run, even_buckets(run.summary["steps"], _MOST_BUCKETS)
        envelope = feeder_envelope(run, _COLUMNS, steps)
        self._x = times_s(run, steps)
        self._low, self._high, self._total = (
            dict(zip(_COLUMNS, values.T, strict=True))
            for values in (envelope.low, envelope.high, envelope.total)
        )
        self._thinned = ""
        if len(steps) < run.summary["steps"]:
            width = format_duration(steps[1] * run.setup["step_s"])
            self._thinned = f" Each {width} is drawn by its extremes."

    def voltages(self) -> PageSection:
        run, low, high = self._run, self._low["v_min_pu"], self._high["v_max_pu"]
        span = figures.voltage_span(run.summary["v_min_pu"], run.summary["v_max_pu"], run.range_pu)
        traces = [
            figures.band(self._x, low, high),
            figures.line("Highest", self._x, high, figures.ORANGE),
            figures.line("Lowest", self._x, low, figures.BLUE),
        ]
        shapes = figures.voltage_limits("y", run.setup["target_pu"], run.range_pu)
        for kind, (name, symbol, colour) in _MARKS.items():
            entries = [entry for entry in run.journal if entry["kind"] == kind]
            entries = [entries[i] for i in spread(len(entries), _MOST_MARKS)]
            x = [entry["time_s"] for entry in entries]
            if len(x) <= _MOST_RULED_MARKS:
                shapes += [figures.rule_across("x", time_s, colour, "dot") for time_s in x]
            marks = {
                "name": name,
                "x": x,
                "y": [span[kind == "push"]] * len(x),
                "mode": "markers",
                "marker": {"symbol": symbol, "size": 11, "color": colour},
                "cliponaxis": False,
                "text": [figures.plain(_describe(entry)) for entry in entries],
                "hovertemplate": "%{text}<extra></extra>",
            }
            traces += [marks] if x else []
        gaps = " Gaps are steps that did not converge." if run.summary["unconverged_steps"] else ""
        axis = {"title": "Voltage (pu)", "range": span, "hoverformat": ".4f"}
        return PageSection(
            "Voltage over time",
            f"The band holds every voltage that serves a load or a DER.{self._thinned}{gaps}",
            [figures.over_time(traces, axis, height=380, shapes=shapes)],
        )

    def head(self) -> PageSection | None:
        powers = (
            ("head_kw", "Real (kW)", figures.BLUE),
            ("head_kvar", "Reactive (kvar)", figures.ORANGE),
        )
        traces = [
            figures.swinging(name, self._x, self._low[key], self._high[key], colour)
            for key, name, colour in powers
            if np.isfinite(self._low[key]).any()
        ]
        if not traces:
            return None
        drawn = [figures.over_time(traces, {"title": "Power (kW, kvar)", "hoverformat": ",.0f"})]
        if self._run.summary["tap_operations"]:
            taps = np.cumsum(self._total["tap_operations"])
            trace = figures.line("Tap steps", self._x, taps, figures.INK, shape="hv")
            drawn.append(figures.over_time([trace], "Tap steps so far", height=200))
        text = f"Power into the feeder is positive.{self._thinned}"
        if loading_pu := self._run.summary.get("max_loading_pu"):
            text += (
                f" The worst loading of a line or transformer was {loading_pu:.0%} of its normal "
                f"rating, in {self._run.summary['most_loaded']}."
            )
        return PageSection("At the feeder's head", text, drawn)

    def lateness(self) -> PageSection | None:
        setup, summary = self._run.setup, self._run.summary
        if not setup["speed"] or summary.get("lateness_p99_ms") is None:
            return None
        trace = figures.line("Lateness", self._x, self._high["lateness_ms"], figures.BLUE)
        return PageSection(
            "Real-time lateness",
            f"How long after its due time each step began. At {setup['speed']:g} times real time a "
            f"step has {1000 * setup['step_s'] / setup['speed']:,.4g} ms. 99% began within "
            f"{summary['lateness_p99_ms']:.1f} ms, and {summary['late_steps']:,} ended after the "
            f"next was due.{self._thinned}",
            [
                figures.over_time(
                    [trace], {"title": "Lateness (ms)", "rangemode": "tozero"}, height=260
                )
            ],
        )


def _describe(entry: dict[str, Any]) -> str:
    when = format_time(entry["time_s"])
    if entry["kind"] == "push":
        return f"{when} rules version {entry['version']}"
    if entry["kind"] == "command":
        return f"{when} {entry['command']}"
    if "gain" in entry:
        shares = (f"{name} at {gain:.0%}" for name, gain in entry["gain"].items())
        return f"{when} {name_some(shares, 3)} of the step"
    if entry["kind"] == "swap":
        return f"{when} {entry['der']}: {entry['was']} to {entry['rule']}"
    if "cause" in entry:
        return f"{when} {entry['der']} tripped on {entry['cause']}, at {entry['v_pu']:.3f} pu"
    return f"{when} {entry['der']} off line for {format_duration(entry['duration_s'])}"
