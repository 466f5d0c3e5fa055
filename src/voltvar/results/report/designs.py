"""The rules that were pushed: what each design predicted, and what the feeder then did."""

from __future__ import annotations

from typing import Any

import numpy as np

from voltvar.clock import format_time
from voltvar.results.report import figures
from voltvar.results.report.page import PageSection, PageTable
from voltvar.results.report.thinning import feeder_envelope, spread, times_s
from voltvar.results.report.words import COST, number
from voltvar.results.run import Run
from voltvar.rules.ruleset import RuleSet, load_rules

_MOST_RULES = 32_000  # over all the pushes that are read, which takes about a second
_MOST_PUSHES = 200
_PREDICTIONS = (
    ("cost_no_control", "no control", figures.GREY, "dot"),
    ("cost_untrained", "untrained", figures.ORANGE, "dash"),
    ("cost", "these rules", figures.BLUE, "solid"),
    ("floor", "floor", figures.GREEN, "dot"),
)


def read_pushes(run: Run) -> list[RuleSet]:
    """Return the pushes, or evenly spaced ones if there are too many to draw."""
    paths = sorted((run.path / "rules").glob("[0-9]*.json"), key=lambda path: int(path.stem))
    most = min(max(_MOST_RULES // len(run.setup["ders"]), 2), _MOST_PUSHES)
    return [load_rules(paths[i], any_type=True) for i in spread(len(paths), most)]


def cost_section(run: Run, pushes: list[RuleSet]) -> PageSection | None:
    began_s = {e["version"]: e["time_s"] for e in run.journal if e["kind"] == "push"}
    pushes = [push for push in pushes if push.version in began_s]
    if not pushes:
        return None
    setup = run.setup
    edges = np.rint((np.array([*began_s.values()]) - setup["start_s"]) / setup["step_s"])
    edges = np.append(edges, max(run.summary["steps"], edges[-1])).astype(np.intp)
    index = {version: i for i, version in enumerate(began_s)}
    periods = np.array([index[push.version] for push in pushes])
    real = feeder_envelope(run, ["cost"], edges[:-1]).mean[periods, 0]
    x = times_s(run, np.column_stack([edges[periods], edges[periods + 1]]).ravel())

    def level(name: str, costs: Any, colour: str, dash: str, width: float) -> figures.Trace:
        y = np.repeat(np.array(costs, dtype=np.float64), 2)
        return figures.line(name, x, y, colour, dash, width=width)

    traces = [level("Real", real, figures.INK, "solid", 3)]
    for key, label, colour, dash in _PREDICTIONS:
        costs = [getattr(push, key) for push in pushes]
        if any(cost is not None for cost in costs):
            traces.append(level(f"Predicted: {label}", costs, colour, dash, 1.8))
    rows = [
        [
            format_time(began_s[push.version]),
            str(push.version),
            push.verdict or "–",
            number(cost, ".3e"),
            *(number(getattr(push, key), ".3e") for key, *_ in _PREDICTIONS),
        ]
        for push, cost in zip(pushes, real, strict=True)
    ]
    header = ["From", "Version", "Stability", "Real"]
    header += [f"Predicted: {label}" for _, label, *_ in _PREDICTIONS]
    some = f" {len(pushes)} of {len(began_s)} pushes are shown." if len(pushes) < len(index) else ""
    return PageSection(
        "Predicted against real cost",
        f"{COST}. Predicted costs are equilibrium costs in the linear model, on the scenarios that "
        "the design saw. The real cost is the mean while the push held, so it also has the change "
        "in the weather and the error of tracking it. “Untrained” is the plain incremental rule "
        "with no design, and the floor is the best dispatch that the ratings allow. A design also "
        "weighs tracking and the study's other objectives, so its prediction can lie above that of "
        f"“untrained”; `voltvar compare` gives the real cost of both.{some}",
        [figures.over_time(traces, figures.COST_AXIS)],
        PageTable(header, rows, text_columns=3, folded="Each push" if len(rows) > 6 else None),
    )
