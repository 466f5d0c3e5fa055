"""The default training: exact equilibria, adjoint gradients and a quasi-Newton method."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.design.ahead import Windows, look_ahead
from voltvar.design.barrier import Barrier
from voltvar.design.brief import Brief
from voltvar.design.descent import Descent
from voltvar.design.margin import bold_start, can_tune, secure
from voltvar.design.objectives import Objective
from voltvar.design.ranges import Ranges
from voltvar.design.settings import Settings
from voltvar.design.space import Space
from voltvar.design.starts import fitted_start, gentle_start
from voltvar.design.trained import Trained
from voltvar.design.trial import Trial

_MOST_TUNED_DERS = 120  # beyond this the barrier's eigenvalues cost more than all the rest
_WINDOW_STEPS, _LARGE_WINDOW_STEPS = 20, 6
_FEWEST_STEPS = 24  # in a series whose dynamics are to be learnt
_HEAT = 15  # iterations that each start is given to show its promise
_STALL, _LARGE_STALL = 3e-4, 3e-3
_TIGHTENINGS = 4  # further rounds in which a constraint may raise its penalty
_PRIOR = 0.003  # the share of the objective that one unit of oddness must save


def train_implicit(
    brief: Brief, kinds: Sequence[type[Objective]], warm: Settings[Floats] | None
) -> Trained:
    """Return the best settings found from several starts."""
    options = brief.options
    small = int(brief.acting.sum()) <= _MOST_TUNED_DERS
    widen = options.widen if options.source == "history" else 0.0  # a forecast is already ahead
    windows = _windows(brief, small, widen)
    trial, held_out, seen = _trials(brief, kinds, windows, widen)
    tuned = trial.steps > 1 and can_tune(brief)
    # In a large fleet the local minima of single DERs average out, and a start costs more.
    starts = [fitted_start(brief, brief.best_kvar), *[gentle_start(brief)] * small]
    bold = bold_start(brief, brief.initial_settings) if tuned else brief.initial_settings
    if tuned and not small:
        bold = secure(brief, bold)
    starts = [Settings(*start[:4], *bold[4:]) for start in starts]
    starts += [] if warm is None else [warm]
    space = Space(brief, Ranges(brief, dynamics=tuned and small, others=bold), bold)
    barrier = Barrier(brief) if tuned and small else None
    idle = torch.zeros(trial.scenarios.v0_der.shape, dtype=torch.float64)
    least = 1e-6 * float(trial.value(idle)) + 1e-14  # a fleet may reach a cost of 0

    def loss(vector: Tensor) -> Tensor:
        brief.stop_if_cancelled()
        settings = space.settings(vector)
        value = (trial.value(trial.setpoints(settings)) + least).log()
        for term in trial.terms:
            value = value + term.restraint(settings)
        if windows is not None:
            value = value + _PRIOR * widen * space.oddness(vector)
        return value if barrier is None else value + barrier(settings)

    descent = Descent(loss, space.bounds, _STALL if small else _LARGE_STALL)
    most = options.iterations
    vector = descent.race(
        [space.vector(start) for start in starts], min(_HEAT if small else _HEAT // 3, most), most
    )
    for _ in range(_TIGHTENINGS):
        q_kvar = trial.outcome(space.result(vector))
        if not sum(term.tighten(q_kvar) for term in trial.terms):
            break
        vector = descent.run(vector, most)[1]
    settings = space.result(vector)
    if barrier is not None:
        settings = secure(brief, settings)
    warnings: tuple[str, ...] = ()
    if not descent.converged:
        warnings = (
            f"Training had not converged after {most} iterations. Raise design.iterations.",
        )
    details = {"iterations": descent.iterations, "dynamics": trial.steps > 1, "tuned_steps": tuned}
    return Trained(settings, trial, held_out, seen, warnings, details)


def _trials(
    brief: Brief, kinds: Sequence[type[Objective]], windows: Windows | None, widen: float
) -> tuple[Trial, Trial | None, Trial]:
    """Return the scenarios to train on, those to hold out, and those that were really seen."""
    if windows is None:
        trial = Trial(brief, brief.picked, kinds)
        return trial, None, trial

    def draw(widen: float, seed: int) -> Trial:
        return Trial(brief, look_ahead(brief.problem, windows, widen, seed), kinds, windows.steps)

    trial = draw(widen, 0)
    return trial, draw(widen, 1), draw(0.0, 0) if widen else trial


def _windows(brief: Brief, small: bool, widen: float) -> Windows | None:
    """Return how to cut up the time series, or None if the scenarios have no order."""
    problem, options = brief.problem, brief.options
    if problem.step_s is None:
        return None
    rows_per_step = brief.step_s / problem.step_s
    steps = int((len(problem.v0) - 1) / rows_per_step) + 1
    if options.dynamics and steps >= _FEWEST_STEPS and brief.can_roll_out:
        length = _WINDOW_STEPS if small else _LARGE_WINDOW_STEPS
        return Windows(options.scenarios, length, rows_per_step)
    return Windows(options.scenarios) if widen else None
