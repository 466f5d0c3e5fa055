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
    LEAST_CHANGE,
    Correction,
    corrected,
    learn_after_ringing,
    learn_correction,
    ringing_ratio,
)
from voltvar.simulation.designer.sensors import SensorSums
from voltvar.simulation.messages import GuardReport, SensorErrors

_FEWEST_SCENARIOS = 24
_NOTABLE_BIAS_PU = 0.001


@dataclass
class Learned:
    """All that the designer has learned. Its values are replaced, and never changed in place."""

    sensors: SensorSums = field(default_factory=SensorSums)
    guard_gain: tuple[float, ...] = ()  # as last reported; empty before any guard has acted
    cut_steps: tuple[int, ...] = ()  # at which guards have cut a step in the last period
    correction: Correction | None = None
    told_bias_pu: Floats | float = 0.0  # the biases of which the user was last warned


@dataclass(frozen=True)
class Revision:
    """A design problem in the light of what was learned, and what to tell the user of that."""

    problem: Problem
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
            recent = (s for s in learned.cut_steps if s > message.step - self._period_steps)
            learned.cut_steps = (*recent, message.step)
        learned.guard_gain = message.gain

    def snapshot(self) -> Learned:
        """Return what is known now, for a design that later messages must not change."""
        return replace(self.learned)

    def revise(
        self,
        heard: Learned,
        problem: Problem,
        rows: Window | None,
        v_der_pu: Floats | None,
        scenarios: Window | None,
    ) -> Revision:
        """Return what to design from. With a right model and true sensors, it is what was given.

        Args:
            heard: The `snapshot` at the design's request.
            problem: As the model gives it.
            rows: Every row of the last period, or None if they cannot show the sensitivities.
            v_der_pu: The DERs' metered voltages in those rows.
            scenarios: The measurements that the problem's scenarios are, unless they are modelled.
        """
        known, changed_step = self.learned.correction, None
        if rows and v_der_pu is not None:
            changed_step = self._renew(problem.x_der, rows, v_der_pu, heard.cut_steps)
        names, warnings, details = problem.der_names, [], dict[str, Any]()
        if correction := self.learned.correction:
            ratios = correction.ratios(problem.x_der)
            told = known.ratios(problem.x_der) if known else None
            problem = corrected(problem, correction, scenarios.q_kvar if scenarios else None)
            if told is None or (np.abs(ratios - told) > LEAST_CHANGE * told).any():
                warnings.append(_model_warning(names, ratios))
            details["sensitivity_over_model"] = _by_name(names, ratios)
        if changed_step is not None and scenarios:
            since = scenarios.steps >= changed_step
            if since.sum() >= _FEWEST_SCENARIOS:
                problem = replace(map_scenarios(problem, lambda v: v[since]), step_s=problem.step_s)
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
        return Revision(problem, tuple(warnings), {"learned": details} if details else {})

    def _renew(
        self, x_der: Matrix, rows: Window, v_der_pu: Floats, cut_steps: Sequence[int]
    ) -> int | None:
        """Renew the correction. Return the step at which ringing showed a change, if any did."""
        data = x_der, rows, v_der_pu, self.learned.correction
        for step in cut_steps:
            if step > rows.steps[0] and (ratio := ringing_ratio(*data, step)):
                self.learned.correction = learn_after_ringing(*data, step, ratio)
                if self.learned.correction is not data[-1]:
                    return step
                break
        self.learned.correction = learn_correction(*data)
        return None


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
