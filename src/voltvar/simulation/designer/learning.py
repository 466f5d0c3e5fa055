"""What the designer learns from the feeder's messages, and how that changes a design problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from voltvar.analysis.problem import Problem, map_scenarios
from voltvar.arrays import Floats
from voltvar.errors import name_some
from voltvar.matrices import Matrix
from voltvar.rules.registry import is_continuous
from voltvar.rules.settings import DerRule
from voltvar.rules.substeps import choose_substeps
from voltvar.simulation.designer.history import Window
from voltvar.simulation.designer.sensitivity import (
    Correction,
    corrected,
    learn_after_ringing,
    learn_correction,
)
from voltvar.simulation.designer.sensors import SensorSums
from voltvar.simulation.messages import GuardReport, SensorErrors
from voltvar.study.design_options import DesignOptions

_EPISODE_STEPS = 64  # guards that act within this many steps of each other answer one change
_FEWEST_SCENARIOS = 24
_MOST_GAIN_MARGIN = 10.0
_NOTABLE_BIAS_PU = 0.001


@dataclass
class Learned:
    """All that the designer has learned. Its values are replaced, and never changed in place."""

    sensors: SensorSums = field(default_factory=SensorSums)
    guard_gain: tuple[float, ...] = ()  # as last reported; empty before any guard has acted
    first_cut_step: int | None = None  # of the latest episode of ringing
    last_cut_step: int | None = None
    correction: Correction | None = None
    told_bias_pu: Floats | float = 0.0  # the biases of which the user was last warned


@dataclass(frozen=True)
class Revision:
    """A design's inputs in the light of what was learned, and what to tell the user of that."""

    problem: Problem
    options: DesignOptions
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


class Learner:
    def __init__(self, period_steps: int) -> None:
        self._period_steps = period_steps
        self.learned = Learned()

    def receive(self, message: SensorErrors | GuardReport) -> None:
        learned = self.learned
        if isinstance(message, SensorErrors):
            learned.sensors = learned.sensors.plus(message.rows, self._period_steps)
            return
        if (np.array(message.gain) < (learned.guard_gain or 1.0)).any():
            last = learned.last_cut_step
            if last is None or message.step - last > _EPISODE_STEPS:
                learned.first_cut_step = message.step
            learned.last_cut_step = message.step
        learned.guard_gain = message.gain

    def snapshot(self) -> Learned:
        """Return what is known now, for a design that later messages must not change."""
        return replace(self.learned)

    def revise(
        self,
        heard: Learned,
        given: Revision,
        rows: Window | None,
        v_der_pu: Floats | None,
        scenarios: Window | None,
    ) -> Revision:
        """Return what to design from. With a right model and true sensors, it is what was given.

        Args:
            heard: The `snapshot` at the design's request.
            given: The model's problem and the study's options.
            rows: Every row of the last period, or None if they cannot show the sensitivities.
            v_der_pu: The DERs' metered voltages in those rows.
            scenarios: The measurements that the problem's scenarios are, unless they are modelled.
        """
        problem, options, has_changed = given.problem, given.options, False
        known = self.learned.correction
        if rows and v_der_pu is not None:
            has_changed = self._renew(problem.x_der, rows, v_der_pu, heard.first_cut_step)
        names, warnings, details = problem.der_names, [], dict[str, Any]()
        if correction := self.learned.correction:
            ratios = correction.ratios(problem.x_der)
            problem = corrected(problem, correction, scenarios.q_kvar if scenarios else None)
            if correction is not known:
                warnings.append(_model_warning(names, ratios))
            details["sensitivity_over_model"] = _by_name(names, ratios)
        if has_changed and scenarios:
            since = scenarios.steps >= (heard.first_cut_step or 0)
            if since.sum() >= _FEWEST_SCENARIOS:
                problem = replace(map_scenarios(problem, lambda v: v[since]), step_s=problem.step_s)
        least_gain = min(heard.guard_gain, default=1.0)
        if least_gain < 1 and not has_changed:
            margin = min(options.gain_margin / least_gain, _MOST_GAIN_MARGIN)
            options = options.model_copy(update={"gain_margin": margin})
            details["gain_margin"] = margin
        bias_pu, noise_pu = heard.sensors.bias_and_noise_pu(len(names))
        if bias_pu.any():  # `v0_der` is what the rules act on, and `v0` is what counts
            problem = replace(problem, v0_der=problem.v0_der + bias_pu)
            details["bias_pu"] = _by_name(names, bias_pu)
        is_news = np.abs(bias_pu - self.learned.told_bias_pu) >= _NOTABLE_BIAS_PU
        if (is_news & (np.abs(bias_pu) >= _NOTABLE_BIAS_PU)).any():
            self.learned.told_bias_pu = bias_pu
            warnings.append(_bias_warning(names, bias_pu))
        if noise_pu.any():
            problem = replace(problem, noise_pu=noise_pu)
            details["noise_pu"] = _by_name(names, noise_pu)
        return Revision(problem, options, tuple(warnings), {"learned": details} if details else {})

    def _renew(self, x_der: Matrix, rows: Window, v_der_pu: Floats, cut_step: int | None) -> bool:
        """Renew the correction. Return whether ringing has shown that the feeder changed."""
        known = self.learned.correction
        if cut_step is None or cut_step <= rows.steps[0]:
            self.learned.correction = learn_correction(x_der, rows, v_der_pu, known)
            return False
        self.learned.correction = learn_after_ringing(x_der, rows, v_der_pu, known, cut_step)
        return self.learned.correction is not known


def comes_to_rest(rules: Sequence[DerRule], step_s: float) -> bool:
    """Return whether a step is so long that some of these rules come to rest within it."""
    response_s = [rule.response_s for rule in rules if is_continuous(rule)]
    return bool(response_s) and choose_substeps(response_s, 0.0, step_s).to_rest


def _by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return {name: float(f"{value:.4g}") + 0.0 for name, value in zip(names, values, strict=True)}


def _model_warning(names: Sequence[str], ratios: Floats) -> str:
    order = np.argsort(-np.abs(np.log(np.maximum(ratios, 1e-3))), kind="stable")
    worst = name_some((f"{ratios[i]:.2f} at {names[i]}" for i in order[:3]), 3)
    return (
        "The model is not the feeder, and the design uses measured sensitivities. A DER's vars "
        f"move its voltage by this many times the model's figure: {worst}. Check the lines, "
        "transformers and switches between there and the source."
    )


def _bias_warning(names: Sequence[str], bias_pu: Floats) -> str:
    order = np.argsort(-np.abs(bias_pu), kind="stable")
    notable = (i for i in order if abs(bias_pu[i]) >= _NOTABLE_BIAS_PU)
    worst = name_some((f"{names[i]} by {bias_pu[i]:+.3f} pu" for i in notable), 3)
    return f"Some sensors read off the metered voltage: {worst}. Designed rules allow for that."
