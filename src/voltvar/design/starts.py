"""Where training begins. The objective has local minima, so there are several starts."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask

_GENTLE_WIDTH_PU = 0.02


def gentle_start(task: DesignTask) -> Settings[Floats]:
    """Return a wide slope about the target, on which every DER has a gradient."""
    rating = np.where(task.designed, task.rating_kvar, 1.0)
    return task.initial_settings._replace(
        v_ref_pu=np.full(len(rating), task.options.target_pu),
        droop_pu_per_kvar=_GENTLE_WIDTH_PU / rating,
    )


def idle_start(task: DesignTask) -> Settings[Floats]:
    """Return gentle slopes about the voltages with no vars, which cost no losses and no taps."""
    gentle = gentle_start(task)
    return gentle._replace(
        v_ref_pu=task.picked.v0_der.mean(axis=0), droop_pu_per_kvar=2 * gentle.droop_pu_per_kvar
    )


def fitted_start(task: DesignTask, best_kvar: Floats) -> Settings[Floats]:
    """Return the lines that best fit each DER's own voltage to its vars in the best dispatch."""
    v_pu = best_kvar @ task.picked.x_der.T + task.picked.v0_der
    rating = np.where(task.designed, task.rating_kvar, 1.0)
    spread_kvar = best_kvar - best_kvar.mean(axis=0)
    # The ridge leaves a DER whose vars hardly change with little droop, not an arbitrary one.
    variance = np.square(spread_kvar).mean(axis=0) + (0.1 * rating) ** 2
    droop = np.maximum(
        -(spread_kvar * v_pu).mean(axis=0) / variance, 0.1 * _GENTLE_WIDTH_PU / rating
    )
    return task.initial_settings._replace(
        v_ref_pu=(v_pu + droop * best_kvar).mean(axis=0), droop_pu_per_kvar=droop
    )
