"""The rules and the regulators that keep their own settings, run together on the linear model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.analysis.equilibrium import Curves
from voltvar.analysis.problem import Problem, var_range
from voltvar.arrays import Floats
from voltvar.rules import shrink

_MOST_UPDATES = 400  # of the rules along a path, which bounds the products with X
_SCORED_ROWS = 60


@dataclass(frozen=True)
class Outcomes:
    """One value for each set of rules, as a mean over the paths."""

    v_pu: Floats  # sets × scenarios × monitored
    loss_kw: Floats
    operations: Floats


def run_with_relays(
    paths: Problem,
    count: int,
    row_s: float,
    curves: Curves,
    step_kvar_per_pu: Floats,
    start: Floats,
) -> Outcomes:
    """Run several sets of rules along ``count`` paths, with the taps following their relays.

    Args:
        paths: From `paths_ahead`.
        count: How many paths there are.
        row_s: The time between their rows.
        curves: Each array is sets × DERs.
        step_kvar_per_pu: A stable step for each DER, with which it moves towards its curve.
        start: Sets × paths × DERs: the vars at first.
    """
    devices, regulators = paths.devices, paths.regulators
    assert devices is not None and regulators is not None
    following = devices.following
    v0_der, relay0, least_kvar, most_kvar = (
        values.reshape(-1, count, values.shape[1])
        for values in (paths.v0_der, regulators.relay.base, *var_range(paths))
    )
    v_ref, deadband, droop, q_max = (values[:, None] for values in curves)
    gain = 1 / (1 + step_kvar_per_pu * droop)
    threshold = step_kvar_per_pu * deadband * gain
    v_der_per_tap = devices.v_der_per_step[:, following].T
    relay_per_tap = devices.relay_per_step[:, following].T
    relay_per_kvar = np.asarray(regulators.relay.x).T
    raises = np.sign(relay_per_tap.diagonal())
    delay_s, room = np.array([devices.each[i].delay_s for i in following]), devices.room(following)
    updates = max(_MOST_UPDATES // len(v0_der), 1)

    q_kvar = start
    taps, waited_s, operations = np.zeros((3, *start.shape[:2], len(following)))
    scored = np.unique(np.linspace(0, len(v0_der) - 1, _SCORED_ROWS).astype(np.intp)).tolist()
    kept = []
    for row in range(len(v0_der)):
        least, most = np.maximum(-q_max, least_kvar[row]), np.minimum(q_max, most_kvar[row])
        for _ in range(updates):
            v_pu = v0_der[row] + q_kvar @ paths.x_der.T + taps @ v_der_per_tap
            ahead = gain * (q_kvar - step_kvar_per_pu * (v_pu - v_ref))
            q_kvar = np.minimum(np.maximum(shrink(ahead, threshold), least), most)
            off_pu = relay0[row] + q_kvar @ relay_per_kvar + taps @ relay_per_tap - 1
            waited_s = (waited_s + row_s / updates) * (abs(off_pu) > regulators.half_band_pu)
            moved = (taps - raises * np.sign(off_pu) * (waited_s > delay_s)).clip(*room)
            operations += abs(moved - taps)
            taps = moved
        if row in scored:
            kept.append((q_kvar, taps))
    q_kvar, taps = (np.concatenate(each, axis=1) for each in zip(*kept, strict=True))
    rows = (np.array(scored)[:, None] * count + np.arange(count)).ravel()
    v_pu = paths.v0[rows] + q_kvar @ paths.x.T + taps @ devices.v_per_step[:, following].T
    loss_kw = np.zeros(len(q_kvar))
    if losses := paths.losses:
        by_vars = ((losses.slopes[rows] + q_kvar @ losses.hessian) * q_kvar).sum(axis=-1)
        loss_kw = losses.kw0.mean() + (by_vars + taps @ losses.kw_per_step[following]).mean(axis=1)
    return Outcomes(v_pu, loss_kw, operations.sum(axis=2).mean(axis=1))
