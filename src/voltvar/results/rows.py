"""What is recorded of one step."""

from __future__ import annotations

from typing import NamedTuple

from voltvar.arrays import Bools, Floats


class Solution(NamedTuple):
    """One step of the feeder. Voltages that could not be had repeat the last good ones."""

    time_s: float
    converged: bool
    monitored_pu: Floats  # NaN where a terminal is dead
    v_pu: Floats
    measured: Bools | None  # None if every DER has a sound measurement
    offered_kw: Floats
    p_kw: Floats
    q_set_kvar: Floats
    q_kvar: Floats
    flows: tuple[float, float, float]  # head kW, head kvar, loss kW
    tap_operations: int


class Decision(NamedTuple):
    """What the agents made of a step, one value for each DER."""

    q_next_kvar: Floats
    beta: Floats
    rule_code: Floats  # an index into the run's rule names
    rules_version: Floats
    v_seen_pu: Floats


class Timeliness(NamedTuple):
    lateness_ms: float
    late: bool
