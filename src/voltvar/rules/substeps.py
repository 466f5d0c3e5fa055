"""How finely a continuous law has to be stepped to behave as the real inverter does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from voltvar.rules.settings import DerRule

#: A real inverter acts on an RMS voltage that is renewed about this often: five or six cycles.
INVERTER_CYCLE_S = 0.1
#: After this many response times, a curve has covered 99.9% of its way.
_RESPONSES_TO_REST = 3
_SUBSTEPS_PER_RESPONSE = 5
_SETTLING_UPDATE_S = 1.0
_MOST_SUBSTEPS = 3000
#: A sub-step adds ringing of its own once ``lag × (1 + loop gain)`` reaches 2.
_MOST_LAG_TIMES_GAIN = 1.6


class Substeps(NamedTuple):
    """``number`` updates, each of which stands for ``length_s``."""

    number: int
    length_s: float
    #: Whether the step is so long that the laws are at rest by its end.
    to_rest: bool

    @property
    def follow_step(self) -> bool:
        """Whether sub-steps are taken one by one after each step."""
        return self.number > 1 and not self.to_rest


def choose_substeps(response_s: Sequence[float], loop_gain: float, step_s: float) -> Substeps:
    """Return the longest sub-steps under which a stable loop stays stable.

    They are never shorter than the inverter's own cycle, so a loop that really rings still does.

    Args:
        response_s: The open-loop response times of the continuous laws.
        loop_gain: The largest eigenvalue of ``diag(slope) X`` among them.
        step_s: The study's step.
    """
    lag = min(1 - 10 ** (-1 / _SUBSTEPS_PER_RESPONSE), _MOST_LAG_TIMES_GAIN / (1 + loop_gain))
    longest_s = max(-min(response_s) * math.log10(1 - lag), INVERTER_CYCLE_S)
    number = math.ceil(step_s / longest_s - 1e-6)
    if number <= 1:
        return Substeps(1, step_s, False)
    if step_s > _RESPONSES_TO_REST * max(response_s) or number > _MOST_SUBSTEPS:
        return Substeps(
            math.ceil(_RESPONSES_TO_REST * max(response_s) / longest_s) + 1, longest_s, True
        )
    if longest_s == INVERTER_CYCLE_S:
        number |= 1  # an even number would hide a swing at every cycle from the record
    return Substeps(number, step_s / number, False)


def update_period_s(step_s: float, *, settle: bool) -> float:
    """Return the time between a sampled rule's updates: the step, or less while it settles."""
    return min(step_s, _SETTLING_UPDATE_S) if settle else step_s


def slope_kvar_per_pu(rule: DerRule) -> float:
    """Return how steep a rule's curve is, or 0 if it has none."""
    return 1 / rule.droop_pu_per_kvar if rule.q_max_kvar and rule.droop_pu_per_kvar else 0.0
