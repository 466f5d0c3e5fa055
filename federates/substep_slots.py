"""The HELICS times of the exchanges inside a step.

They crowd just after a step's own two times, so the order of everything else stays as it is.
The feeder has the even slots and the agents the odd ones.
"""

from __future__ import annotations

from voltvar.simulation.setup.plan import MOST_EXCHANGES

#: In steps. All the slots together take an eighth of one.
SLOT = 1 / (16 * MOST_EXCHANGES)


def settling_time(step: int, slot: int) -> float:
    """Return a time in steps, while the rules come to rest before the step's own readings."""
    return step + slot * SLOT


def following_time(step: int, slot: int) -> float:
    """Return a time in steps, while curves follow their voltage after the agents' answer."""
    return step + 0.5 + (slot + 1) * SLOT
