"""What is recorded of one step."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
    settled: bool = True  # False if rules that were to come to rest within the step did not
    #: The kW lost to a trip, a cessation or the ramp after one. It is no part of ``offered_kw``.
    ride_through_kw: Floats | None = None
    limited_kw: Floats | None = None  # the part of ``offered_kw`` that an agent's limit held back


class Decision(NamedTuple):
    """What the agents made of a step, one value for each DER."""

    q_next_kvar: Floats
    beta: Floats
    rule_code: Floats  # an index into the run's rule names
    rules_version: Floats
    v_seen_pu: Floats
    # The fields from here on are those of `IDLE_SIGNALS`, and are None while idle at every DER.
    p_limit_kw: Floats | None = None
    guard_gain: Floats | None = None  # the share of its step that the guard lets a rule take


#: How many of a decision's fields make up the HELICS vector ``HOST/setpoints``.
SETPOINT_BLOCKS = 5
#: A decision's other fields, each with its value at an idle DER. Each is the key ``HOST/<field>``.
IDLE_SIGNALS = {"p_limit_kw": math.inf, "guard_gain": 1.0}


class EquipmentState(NamedTuple):
    """The regulators, capacitors, lines and transformers in one step."""

    #: Devices with their positions, in the order in which they held. Unchanged ones may repeat.
    positions: Sequence[tuple[str, int]] = ()
    max_loading_pu: float = math.nan
    most_loaded: str | None = None


class Timeliness(NamedTuple):
    lateness_ms: float
    late: bool
