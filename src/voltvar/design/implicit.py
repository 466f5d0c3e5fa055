"""The default training: exact equilibria, adjoint gradients and a quasi-Newton method."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.design.ahead import Windows, look_ahead
from voltvar.design.barrier import Barrier
from voltvar.design.descent import Descent
from voltvar.design.margin import can_tune, longest_steps, restore_margin
from voltvar.design.objectives import Objective
from voltvar.design.ranges import LEAST_NOISY_STEP, Ranges
from voltvar.design.scenario_set import ScenarioSet
from voltvar.design.settings import Settings
from voltvar.design.space import Space
from voltvar.design.starts import fitted_start, gentle_start, idle_start
from voltvar.design.task import DesignTask
from voltvar.design.trained import Trained

_MOST_TUNED_DERS = 120  # beyond this the barrier's eigenvalues cost more than all the rest
_WINDOW_STEPS, _LARGE_WINDOW_STEPS = 20, 6
_FEWEST_STEPS = 24  # in a series whose dynamics are to be learnt
_HEAT = 15  # iterations that each start is given to show its promise
_STALL, _LARGE_STALL = 3e-4, 3e-3
#: A later design has to be in time, so beyond this its iterations fall as the fleet grows.
_MOST_DERS_IN_FULL = 1500
_TIGHTENINGS = 4  # further rounds in which a constraint may raise its penalty
_PRIOR = 0.003  # the share of the objective that a unit of distance from an integrator must save


def train_implicit(
    task: DesignTask, kinds: Sequence[type[Objective]], warm: Settings[Floats] | None
) -> Trained:
    """Return the best settings found from several starts."""
    options = task.options
    small = int(task.acting.sum()) <= _MOST_TUNED_DERS
    widen = options.widen if options.source == "history" else 0.0  # a forecast is already ahead
    windows = _windows(task, small, widen)
    training, held_out, seen = _scenario_sets(task, kinds, windows, widen)
    tuned = training.steps > 1 and can_tune(task)
    # In a large fleet the local minima of single DERs average out, and a start costs more.
    starts = [fitted_start(task, task.best_kvar), *[gentle_start(task)] * small]
    if task.problem.losses or task.problem.regulators:  # the best dispatch heeds neither
        starts = [idle_start(task), *starts[:small]]
    fastest = longest_steps(task, task.initial_settings) if tuned else task.initial_settings
    if tuned and not small:
        fastest = restore_margin(task, fastest)
    if tuned and task.problem.noise_pu is not None:
        fastest = _quietest(task, training, Settings(*starts[0][:4], *fastest[4:]))
    starts = [Settings(*start[:4], *fastest[4:]) for start in starts]
    space = Space(task, Ranges(task, dynamics=tuned and small, others=fastest), fastest)
    barrier = Barrier(task) if tuned and small else None
    idle = torch.zeros(training.scenarios.v0_der.shape, dtype=torch.float64)
    least = 1e-6 * float(training.value(idle)) + 1e-14  # a fleet may reach a cost of 0

    def loss(vector: Tensor) -> Tensor:
        task.stop_if_cancelled()
        settings = space.settings(vector)
        value = (training.value(training.setpoints(settings)) + least).log()
        for term in training.terms:
            value = value + term.restraint(settings)
        if windows is not None:
            value = value + _PRIOR * widen * space.distance_from_integrator(vector)
        return value if barrier is None else value + barrier(settings)

    descent = Descent(loss, space.bounds, _STALL if small else _LARGE_STALL)
    most = options.iterations
    heat = min(_HEAT if small else _HEAT // 3, most)
    vectors = [space.vector(start) for start in starts]
    if warm is None:
        vector = descent.race(vectors, heat, most)
    elif small and training.steps > 1:  # steps and momentum have many more local minima
        vector = descent.race([*vectors, space.vector(warm)], heat, most)
    else:
        descent.stall = _LARGE_STALL
        most = math.ceil(most * min(_MOST_DERS_IN_FULL / task.designed.sum(), 1.0))
        vector = descent.resume(space.vector(warm), vectors, min(_HEAT // 3, most), most)
    for _ in range(_TIGHTENINGS):
        q_kvar = training.outcome(space.result(vector))
        if not sum(term.tighten(q_kvar) for term in training.terms):
            break
        vector = descent.run(vector, most)[1]
    settings = space.result(vector)
    if barrier is not None:
        settings = restore_margin(task, settings)
    warnings: tuple[str, ...] = ()
    if not descent.converged:
        warnings = (
            f"Training had not converged after {most} iterations. Raise design.iterations.",
        )
    details = {
        "iterations": descent.iterations,
        "dynamics": training.steps > 1,
        "tuned_steps": tuned,
    }
    return Trained(settings, training, held_out, seen, warnings, details)


def _quietest(task: DesignTask, training: ScenarioSet, start: Settings[Floats]) -> Settings[Floats]:
    """Return ``start`` with the share of its steps and momentum that does best under the noise."""
    step = start.step_kvar_per_pu
    least = np.minimum(step, LEAST_NOISY_STEP * task.initial_settings.step_kvar_per_pu)

    def slowed(step_share: float, beta_share: float) -> Settings[Floats]:
        return start._replace(
            step_kvar_per_pu=np.where(task.free_step, np.maximum(step_share * step, least), step),
            beta_max=start.beta_max * np.where(task.free_beta, beta_share, 1.0),
        )

    shares = itertools.product((1.0, 0.6, 0.35, 0.2), (1.0, 0.0))
    return min(itertools.starmap(slowed, shares), key=training.score)


def _scenario_sets(
    task: DesignTask, kinds: Sequence[type[Objective]], windows: Windows | None, widen: float
) -> tuple[ScenarioSet, ScenarioSet | None, ScenarioSet]:
    """Return the scenarios to train on, those to hold out, and those that were really seen."""
    if windows is None:
        training = ScenarioSet(task, task.picked, kinds)
        return training, None, training

    def draw(widen: float, seed: int) -> ScenarioSet:
        return ScenarioSet(
            task, look_ahead(task.problem, windows, widen, seed), kinds, windows.steps, seed
        )

    training = draw(widen, 0)
    return training, draw(widen, 1), draw(0.0, 0) if widen else training


def _windows(task: DesignTask, small: bool, widen: float) -> Windows | None:
    """Return how to cut up the time series, or None if the scenarios have no order."""
    problem, options = task.problem, task.options
    if problem.step_s is None:
        return None
    rows_per_step = task.step_s / problem.step_s
    steps = int((len(problem.v0) - 1) / rows_per_step) + 1
    if options.dynamics and steps >= _FEWEST_STEPS and task.can_roll_out:
        length = _WINDOW_STEPS if small else _LARGE_WINDOW_STEPS
        return Windows(options.scenarios, length, rows_per_step)
    return Windows(options.scenarios) if widen else None
