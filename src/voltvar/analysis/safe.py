"""Settings that are stable on a feeder with no training."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.analysis.bounds import multiphase_step_bound
from voltvar.analysis.loop_gain import loop_gain
from voltvar.analysis.problem import Problem
from voltvar.errors import RunError
from voltvar.matrices import (
    Matrix,
    eigenvalue_range,
    nested,
    plus_diagonal,
    principal,
    quick,
    spectral_norm,
)
from voltvar.rules import Inverter, SafeSettings

#: ``‖diag(α) X‖₂`` of the safe curves. It loads the loop as much as half the step bound does.
SAFE_CURVE_GAIN = 0.5
_USEFUL_BOUND = 0.2  # of 1/‖X‖; a lower bound makes the rules too slow to be of use
_SPARE_DROOP = 1e-3  # of ‖X‖, beyond what makes X + Xᵀ semidefinite


def safe_settings(
    problem: Problem, inverters: Sequence[Inverter], step_s: float
) -> list[SafeSettings]:
    """Return each inverter's safe settings, which hold for any mix of the designed rule types.

    The step is half the bound of Proposition 2, over ``1 + 2 × delay``. The settings count in
    steps and assume that a curve has no lag, so they are the same for every ``step_s``.

    Args:
        problem: The linear model. Where its vars displace watts, the settings allow for that.
        inverters: One for each of the problem's DERs, in its order.
        step_s: The seconds between updates.

    Raises:
        RunError: No DER's vars move its own voltage.
    """
    rated = np.flatnonzero([inverter.nameplate.kvar_rating > 0 for inverter in inverters])
    x = quick(principal(problem.x_der, rated) if len(rated) else problem.x_der)
    norm = spectral_norm(x)
    if norm == 0:
        raise RunError(
            "no DER's vars move its own voltage, so no rule can work",
            remedy="Check that the DERs are connected, and not at an ideal source.",
        )
    bound, droop = _bound_and_droop(x, norm)
    if len(rated) and (gain := loop_gain(problem)) is not problem.x_der:
        x = quick(principal(gain, rated))
        norm = spectral_norm(x)
        sunny_bound, sunny_droop = _bound_and_droop(x, norm)
        bound, droop = min(bound, sunny_bound), max(droop, sunny_droop)
    return [
        SafeSettings(
            step_kvar_per_pu=bound / 2 / (1 + 2 * inverter.delay_steps),
            droop_pu_per_kvar=droop,
            curve_droop_pu_per_kvar=max(norm / SAFE_CURVE_GAIN, droop),
        )
        for inverter in inverters
    ]


def _bound_and_droop(x: Matrix, norm: float) -> tuple[float, float]:
    """Return Proposition 2's bound for ``X + droop``, with the droop that makes it useful.

    A plain step with droop is a shorter step on ``X + droop`` with none.
    """
    bound = multiphase_step_bound(x)
    if bound * norm >= _USEFUL_BOUND:
        return bound, 0.0
    symmetric = (x + x.T) / 2 if isinstance(x, np.ndarray) else nested(x).symmetric()
    deficit = max(-eigenvalue_range(symmetric)[0], 0.0)
    spare = max(_SPARE_DROOP * norm, deficit / 2)
    while True:
        bound = multiphase_step_bound(plus_diagonal(x, deficit + spare))
        if bound * norm >= _USEFUL_BOUND:
            return bound, deficit + spare
        spare *= 2
