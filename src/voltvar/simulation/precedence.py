"""Which rule holds when a swap and a push cross. The feeder and the agents must agree on it."""

from __future__ import annotations

from voltvar.rules.settings import DerRule


def is_outranked(pushed: DerRule, held: DerRule) -> bool:
    """Return whether a push was designed before a swap, which then holds until its own redesign."""
    return pushed.rule != held.rule
