"""Steps and momentum that keep a proven gain margin, and safe settings that survive a swap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from voltvar.analysis.criterion import Loop, is_proven
from voltvar.arrays import Floats
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.matrices import (
    Matrix,
    absolute_row_sums,
    for_training,
    is_positive_definite,
    nested,
    principal,
)
from voltvar.rules import DerRule, Parameters
from voltvar.rules.registry import rule_type
from voltvar.rules.settings import DEFAULT_BETA_MAX

_START_BETA = 0.5
_BETWEEN_KEYS = 1.04  # more margin at the key frequencies, so that the whole sweep holds at once
_RETREATS = 14
_SWAP_MARGIN = 1.05
_SWAP_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05)


def loop_of(task: DesignTask, settings: Settings[Floats]) -> Loop:
    """Return the loop of the DERs that act, under ``settings``."""
    index = np.flatnonzero(task.acting)
    rules = task.rules_with(settings)
    x = principal(task.loop_gain, index)
    return Loop.of(x, [rules[i] for i in index], task.step_s)


def can_tune(task: DesignTask) -> bool:
    """Return whether there are steps to choose, and a proof to choose them by."""
    if not (task.free_step | task.free_beta).any() or not task.can_roll_out:
        return False
    loop = loop_of(task, task.initial_settings)
    return is_proven(loop, task.options.gain_margin, loop.key_angles())


def longest_steps(task: DesignTask, settings: Settings[Floats]) -> Settings[Floats]:
    """Return ``settings`` with the longest steps that keep the margin at the key frequencies.

    A DER's step is in inverse proportion to how strongly all the DERs move its voltage.
    """
    reach = absolute_row_sums(for_training(task.loop_gain), task.acting.astype(float)) + 1e-300
    safe = task.initial_settings.step_kvar_per_pu
    shape = safe * np.minimum(reach[task.acting].max() / reach, 10.0)
    beta = np.where(task.free_beta, _START_BETA, settings.beta_max)
    loop = loop_of(task, settings._replace(beta_max=beta))

    def steps(log_scale: float) -> Floats:
        return np.where(task.free_step, 2**log_scale * shape, safe)

    margin, low, high = _BETWEEN_KEYS * task.options.gain_margin, -2.0, 2.0
    for _ in range(6):
        middle = (low + high) / 2
        tried = np.where(loop.is_curve, 1.0, steps(middle)[task.acting])
        holds = is_proven(replace(loop, step_kvar_per_pu=tried), margin, loop.key_angles())
        low, high = (middle, high) if holds else (low, middle)
    return settings._replace(step_kvar_per_pu=steps(low), beta_max=beta)


def restore_margin(task: DesignTask, settings: Settings[Floats]) -> Settings[Floats]:
    """Return ``settings``, with steps and momentum drawn back until the gain margin is proven."""
    safe = task.initial_settings
    for retreat in range(_RETREATS):
        task.stop_if_cancelled()
        # The first retreats are short, since training has usually come very close.
        share = (retreat / _RETREATS) ** 2
        modest = np.minimum(settings.step_kvar_per_pu, safe.step_kvar_per_pu)
        step = settings.step_kvar_per_pu * (modest / (settings.step_kvar_per_pu + 1e-300)) ** share
        tried = settings._replace(
            step_kvar_per_pu=np.where(
                task.free_step, step * (1 - share / 2), safe.step_kvar_per_pu
            ),
            beta_max=settings.beta_max + share * (safe.beta_max - settings.beta_max),
        )
        if is_proven(loop_of(task, tried), task.options.gain_margin):
            return tried
    return settings._replace(step_kvar_per_pu=safe.step_kvar_per_pu, beta_max=safe.beta_max)


def with_swap_settings(task: DesignTask, rules: Sequence[DerRule]) -> list[DerRule]:
    """Return ``rules``, with each one's safe settings lowered until any swaps to them are stable.

    Designed DERs use up margin that others leave. So a swap may raise a DER's gain at the highest
    frequency, where these loops fail first, only by as much as all DERs could at once.
    """
    own = _gains(rules, task.step_s)
    steps = np.array([safe.step_kvar_per_pu for safe in task.safe])
    betas = np.array(
        [DEFAULT_BETA_MAX if i.beta_max is None else i.beta_max for i in task.inverters]
    )
    wanted = steps * (1 + 2 * betas) / (2 + 2 * betas) * (task.rating_kvar > 0)
    shares = np.ones(len(rules))
    for share in _SWAP_SHARES:
        gains = np.maximum(own, share * wanted)
        if _alternation_dies(task.loop_gain, _SWAP_MARGIN * gains):
            shares = np.minimum(gains / (wanted + 1e-300), 1.0) + (wanted == 0)
            break
    lowered = (
        replace(
            safe,
            step_kvar_per_pu=safe.step_kvar_per_pu * share,
            curve_droop_pu_per_kvar=safe.curve_droop_pu_per_kvar / share,
        )
        for safe, share in zip(task.safe, np.clip(shares, share, 1.0).tolist(), strict=True)
    )
    return [replace(rule, safe=safe) for rule, safe in zip(rules, lowered, strict=True)]


def _alternation_dies(x: Matrix, gains: Floats) -> bool:
    """Return whether ``I − √gains (X + Xᵀ)/2 √gains`` is positive definite."""
    root = np.sqrt(gains)
    if isinstance(x, np.ndarray):
        return bool(dpotrf(np.eye(len(root)) - root[:, None] * (x + x.T) / 2 * root)[1] == 0)
    return is_positive_definite(nested(x), np.ones(len(root)), -root / 2, root)


def _gains(rules: Sequence[DerRule], step_s: float) -> Floats:
    """Return each rule's kvar/pu against a voltage that alternates from step to step."""
    p = Parameters(rules, step_s)
    curve = p.lag / (2 - p.lag) / np.maximum(p.droop_pu_per_kvar, 1e-30)
    step, beta = p.step_kvar_per_pu, p.beta_max
    proximal = step * (1 + 2 * beta) / (2 + 2 * beta + step * p.droop_pu_per_kvar)
    is_curve = [rule_type(rule.rule).family == "curve" for rule in rules]
    gains: Floats = np.where(is_curve, curve, proximal) * (p.q_max_kvar > 0)
    return gains
