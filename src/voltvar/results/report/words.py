"""Figures and facts in the words that all the pages use."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from voltvar.clock import format_duration, format_time
from voltvar.results.summary import range_of

COST = "Cost is the sum over the monitored voltages of the squared distance from the target"


def number(value: float | None, style: str) -> str:
    return "–" if value is None or math.isnan(value) else format(value, style)


def range_words(setup: Mapping[str, Any]) -> str:
    return "{:g} to {:g} pu".format(*range_of(setup))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def relative(value: float, reference: float) -> str:
    """Return words such as ``12% below``, to go before the reference's name."""
    if math.isclose(value, reference, rel_tol=0.005):
        return "level with"
    if not reference:
        return "above"
    ratio = value / reference
    if ratio >= 2:
        return f"{ratio:.1f} times"
    return f"{min(abs(ratio - 1), 0.99):.0%} {'below' if ratio < 1 else 'above'}"


def study_facts(setup: Mapping[str, Any], ders: int) -> list[tuple[str, str]]:
    """Return what was simulated. Synthetic profiles say so here, at the top of the page."""
    start_s, step_s = setup["start_s"], setup["step_s"]
    span = f"{format_time(start_s)} to {format_time(start_s + setup['steps'] * step_s)}"
    facts = [("DERs", f"{ders:,}"), ("Time", f"{span}, every {format_duration(step_s)}")]
    facts += profile_facts(setup.get("profiles") or {})
    if setup.get("design_source") == "forecast":
        facts.append(("Designs", "saw each period in advance"))
    return facts


def profile_facts(profiles: Mapping[str, str]) -> list[tuple[str, str]]:
    return [
        (role.capitalize(), "synthetic, not measured" if source == "synthetic" else source)
        for role, source in sorted(profiles.items())
    ]
