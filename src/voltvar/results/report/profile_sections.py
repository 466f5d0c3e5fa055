"""How each profile's file was understood, in a run's page or in a page of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from voltvar.results.report import figures
from voltvar.results.report.page import Page, PageSection, PageTable


def profile_sections(summaries: Sequence[Mapping[str, Any]]) -> list[PageSection]:
    """Return a section for each summary of a profile's file."""
    return [_section(summary) for summary in summaries]


def profile_page(title: str, summaries: Sequence[Mapping[str, Any]]) -> Page:
    return Page(
        kind="Profiles",
        title=title,
        lead=f"How {' and '.join(dict.fromkeys(each['file'] for each in summaries))} was read.",
        facts=[(each["role"].capitalize(), each["file"]) for each in summaries],
        sections=profile_sections(summaries),
        warnings=[text for each in summaries for text in each["warnings"]],
        notes=[text for each in summaries for text in each["notes"]],
    )


def _section(summary: Mapping[str, Any]) -> PageSection:
    plot, role = summary["plot"], summary["role"]
    lines = [(role.capitalize(), plot, figures.BLUE)]
    lines += [("Vars (kvar)", plot["kvar"], figures.ORANGE)] if "kvar" in plot else []
    traces = [
        figures.swinging(
            name, np.array(part["times_s"]), np.array(part["low"]), np.array(part["high"]), colour
        )
        for name, part, colour in lines
    ]
    window_s = summary["window_s"] or ()
    shapes = [figures.rule_across("x", time_s, figures.GREY, "dot") for time_s in window_s]
    axis = f"{role.capitalize()} ({plot['unit']})"
    text = f"The {plot['of']} of the file's series."
    text += " The study runs between the dotted lines." if window_s else ""
    rows = [*summary["facts"].items(), *((f"Column {a}", b) for a, b in summary["columns"])]
    return PageSection(
        f"The {role} in {summary['file']}",
        text,
        [figures.over_time(traces, axis, height=260, shapes=shapes)],
        PageTable(("What", "How it was read"), rows, text_columns=2),
    )
