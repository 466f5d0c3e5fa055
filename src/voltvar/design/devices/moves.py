"""A problem as it would be with its devices elsewhere, and as it may go on in the next period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.analysis.problem import Channel, Problem, map_scenarios
from voltvar.arrays import Floats
from voltvar.study.design_options import DesignOptions

#: How fast the trend goes on in each path. On average it keeps its pace.
_PACES = (0.3, 1.0, 1.7)
_FEWEST_ROWS = 4  # a line through fewer says nothing


def move_devices(problem: Problem, steps: Floats) -> Problem:
    """Return the problem with each device moved up by its whole number of ``steps``."""
    devices, losses, regulators = problem.devices, problem.losses, problem.regulators
    assert devices is not None

    def moved(channel: Channel, per_step: Floats) -> Channel:
        return replace(channel, base=channel.base + per_step @ steps)

    if losses:
        added_kw = (losses.kw_per_step + losses.step_hessian @ steps) @ steps
        losses = replace(
            losses,
            kw0=losses.kw0 + added_kw,
            slopes=losses.slopes + steps @ losses.slopes_per_step,
            kw_per_step=losses.kw_per_step + 2 * losses.step_hessian @ steps,
        )
    if regulators:
        regulators = replace(regulators, relay=moved(regulators.relay, devices.relay_per_step))
    each = zip(devices.each, steps.tolist(), strict=True)
    return replace(
        problem,
        v0=problem.v0 + devices.v_per_step @ steps,
        v0_der=problem.v0_der + devices.v_der_per_step @ steps,
        unbalance=problem.unbalance and moved(problem.unbalance, devices.unbalance_per_step),
        regulators=regulators,
        losses=losses,
        devices=replace(
            devices,
            each=tuple(replace(d, position=d.position + round(step)) for d, step in each),
            sensed0=devices.sensed0 + devices.sensed_per_step @ steps,
        ),
    )


def paths_ahead(
    series: Problem, options: DesignOptions, most_rows: int
) -> tuple[Problem, int, float]:
    """Return some courses that the next period may take, their number, and the time between rows.

    The scenarios are ordered by time and then by path. A device's hysteresis needs whole courses,
    where the rules' training needs only short windows. Each path repeats the last period's swings
    about its trend, and the trend goes on as far as it shows above them. A forecast is one path.
    """
    total = len(series.v0)
    rows = np.unique(np.linspace(0, total - 1, min(most_rows, total)).round().astype(np.intp))
    row_s = options.every_s / len(rows)
    if options.source == "forecast" or not options.widen or total < _FEWEST_ROWS:
        return map_scenarios(series, lambda values: values[rows]), 1, row_s
    time = (np.arange(total) - (total - 1) / 2) / total  # in periods
    slope = time / (time @ time)
    variance = np.square(series.v0_der - series.v0_der.mean(axis=0)).sum()
    explained = min(np.square(slope @ series.v0_der).sum() * (time @ time) / (variance + 1e-30), 1)
    # Played backwards, the swings begin where they now stand.
    source = np.column_stack([rows[::-1], rows, rows[::-1]])
    ahead = 0.5 + (time[rows, None] + 0.5) * np.array(_PACES) * options.widen
    lead = explained * (ahead - time[source])

    def course(values: Floats) -> Floats:
        moved: Floats = values[source] + lead[..., None] * (slope @ values)
        return moved.reshape(source.size, values.shape[1])

    return map_scenarios(series, course, lambda values: values[source.ravel()]), len(_PACES), row_s
