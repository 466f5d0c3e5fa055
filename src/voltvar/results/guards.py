"""What the agents' guards did in a run, from its journal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from voltvar.clock import format_time
from voltvar.errors import name_some


def guard_warnings(journal: Sequence[dict[str, Any]]) -> list[str]:
    """Return one warning for all the cuts in a run, or none."""
    cuts = [entry for entry in journal if entry["kind"] == "guard"]
    if not cuts:
        return []
    least: dict[str, float] = {}
    for name, gain in (pair for cut in cuts for pair in cut["gain"].items()):
        least[name] = min(gain, least.get(name, 1.0))
    names = sorted(least, key=least.__getitem__)
    first, last = (format_time(cut["time_s"]) for cut in (cuts[0], cuts[-1]))
    when = f"at {first}" if len(cuts) == 1 else f"{len(cuts)} times from {first} to {last}"
    return [
        f"The loop rang, and the guard of {name_some(names, 3)} shortened the step {when}, to as "
        f"little as {least[names[0]]:.0%}. The grid was weaker than the design took it to be: look "
        "for switching at that time, check the model's impedances, or raise `design.gain_margin`."
    ]
