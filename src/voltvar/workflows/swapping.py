"""Swapping one agent's rule type in a live run."""

from __future__ import annotations

import json
import time
from pathlib import Path

from voltvar.errors import InputError, RunError, suggest
from voltvar.results.folder import RunFolder
from voltvar.simulation.feeder.live_swaps import post_request
from voltvar.workflows.common import PathArgument

_LOOK_EVERY_S = 0.02


def swap_rule(folder: PathArgument, der: str, rule: str) -> float:
    """Give a DER in a live run another rule type.

    Args:
        folder: The run folder.
        der: The DER's name.
        rule: A rule type that the run knows.

    Returns:
        The time from which the rule holds, in seconds from the first midnight.

    Raises:
        InputError: No run is live there, or it has no such DER or rule type.
        RunError: The run ended first.
    """
    run = RunFolder(Path(folder))
    live = run.live()
    if not live:
        raise InputError(
            "no run is live in this folder",
            file=folder,
            remedy="Start one with `voltvar run --realtime`, or plan the swap under `events`.",
        )
    names = {entry["name"].lower(): entry["name"] for entry in run.read("run.json")["ders"]}
    if der.lower() not in names:
        raise InputError(f"it has no DER '{der}'", file=folder, remedy=suggest(der, names.values()))
    rule = rule.lower()
    if rule not in live["rule_names"]:
        raise InputError(
            f"it has no rule type '{rule}'", file=folder, remedy=suggest(rule, live["rule_names"])
        )
    answer = post_request(run, names[der.lower()], rule)
    try:
        while run.live() and not answer.exists():
            time.sleep(_LOOK_EVERY_S)
    finally:
        if not answer.exists():
            answer.with_suffix(".request").unlink(missing_ok=True)
    content = json.loads(answer.read_bytes()) if answer.exists() else {}
    if "time_s" not in content:
        raise RunError(f"the swap was not made: {content.get('error', 'the run ended first')}")
    return float(content["time_s"])
