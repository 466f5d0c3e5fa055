"""The paper's training: mini-batch projected gradient descent through the unrolled emulator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from voltvar.analysis.equilibrium import Curves
from voltvar.analysis.problem import take_scenarios
from voltvar.arrays import Floats
from voltvar.design.emulator import Emulator
from voltvar.design.objectives import Objective
from voltvar.design.ranges import Ranges
from voltvar.design.scenario_set import ScenarioSet
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.design.trained import Trained
from voltvar.errors import RunError
from voltvar.matrices import dense
from voltvar.rules import DerRule

_UNSETTLED_SHARE = 0.5
_STILL_FALLING = 0.05  # over the last tenth of the epochs


def train_unrolled(
    task: DesignTask, kinds: Sequence[type[Objective]], warm: Settings[Floats] | None
) -> Trained:
    """Return the weights of the epoch whose exact equilibria were best."""
    options, scenarios = task.options.unrolled, task.picked
    # Curve layers settle only under the curves' own limits, whatever runs in the field.
    limited = task.designed if options.emulator == "curve" else task.is_curve
    ranges = Ranges(task, dynamics=False, curves=limited)
    settings = ranges.project(_start(task) if warm is None else warm)
    emulator = Emulator(
        dense(scenarios.x_der), _layers(task, settings), task.step_s, options.base_kva
    )
    optimizer_type = torch.optim.Adam if options.optimizer == "adam" else torch.optim.SGD
    optimizer = optimizer_type(emulator.parameters(), lr=options.rate)
    training = ScenarioSet(task, scenarios, kinds)
    random = np.random.default_rng(options.seed)
    scores, depths, best = [], [], settings
    for _ in range(options.epochs):
        order = random.permutation(len(scenarios.v0))
        for first in range(0, len(order), options.batch):
            task.stop_if_cancelled()
            batch = take_scenarios(scenarios, order[first : first + options.batch])
            fixed_kvar = (
                np.zeros(batch.v0_der.shape) if batch.fixed_kvar is None else batch.fixed_kvar
            )
            inject, absorb = (
                None if side is None else torch.from_numpy(side)
                for side in (batch.kvar_available, batch.kvar_absorb_available)
            )
            q_kvar = torch.from_numpy(fixed_kvar) + emulator(
                torch.from_numpy(batch.v0_der + fixed_kvar @ batch.x_der.T),
                inject,
                kvar_absorb_available=absorb,
                depth=options.depth,
                tolerance_pu=options.tolerance_pu,
                max_depth=options.max_depth,
            )
            depths.append(emulator.last_depth)
            # The paper's update is on half the mean.
            loss = torch.stack([kind(batch, task.options)(q_kvar) for kind in kinds]).sum() / 2
            optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            optimizer.step()
            settings = ranges.project(Settings(*emulator.curves(), *settings[4:]))
            if not np.isfinite(settings).all():
                raise RunError("unrolled training diverged", remedy="Lower design.unrolled.rate.")
            emulator.set_curves(Curves(*settings[:4]))
        scores.append(training.score(settings))
        if scores[-1] == min(scores):
            best = settings
    details = {"epochs": options.epochs, "mean_depth": float(np.mean(depths))}
    return Trained(best, training, None, training, _warnings(task, scores, depths), details)


def _start(task: DesignTask) -> Settings[Floats]:
    start, rating = task.options.unrolled.start, np.where(task.designed, task.rating_kvar, 1.0)
    return task.initial_settings._replace(
        v_ref_pu=np.full(len(rating), start.v_ref_pu),
        deadband_pu=np.full(len(rating), start.deadband_pu),
        droop_pu_per_kvar=start.slope_width_pu / rating,
        q_max_kvar=start.q_max_share * rating,
    )


def _layers(task: DesignTask, settings: Settings[Floats]) -> list[DerRule]:
    """Return the field's curves as rules of the emulator's type, with the safe step."""
    options = task.options.unrolled
    layers = []
    for index, rule in enumerate(task.rules_with(settings)):
        kind = options.emulator
        if kind == "curve" and not task.designed[index]:
            kind = "incremental"  # a fixed rule may be too steep for a curve layer
        layers.append(
            replace(
                rule,
                rule=kind,
                q_max_kvar=float(settings.q_max_kvar[index]),
                step_kvar_per_pu=task.safe[index].step_kvar_per_pu * (1 + 2 * rule.delay_steps),
                beta_max=options.beta_max if kind == "accelerated" else 0.0,
                response_s=0.0,
            )
        )
    return layers


def _warnings(task: DesignTask, scores: list[float], depths: list[int]) -> tuple[str, ...]:
    options, warnings = task.options.unrolled, []
    unsettled = np.mean(np.array(depths) >= options.max_depth)
    if options.depth is None and unsettled > _UNSETTLED_SHARE:
        warnings.append(
            f"The emulator had not settled after {options.max_depth} layers in {unsettled:.0%} of "
            "the batches. Lower design.unrolled.beta_max, or raise design.unrolled.max_depth."
        )
    earlier = scores[: len(scores) - max(len(scores) // 10, 1)]
    if not earlier or min(scores) < (1 - _STILL_FALLING) * min(earlier):
        warnings.append(
            f"Training had not converged after {options.epochs} epochs. "
            "Raise design.unrolled.epochs."
        )
    return tuple(warnings)
