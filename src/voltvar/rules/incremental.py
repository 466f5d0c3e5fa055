"""The proximal-gradient rules of Gupta, Mehrizi-Sani, Chatzivasileiadis and Kekatos."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.rules.base import Parameters, RuleType, State, analysed_as, clip, shrink
from voltvar.rules.settings import CURVE_KEYS, DEFAULT_BETA_MAX, DerRule, Inverter, SafeSettings


def _gradient_step(p: Parameters, v_pu: Floats, q_kvar: Floats) -> Floats:
    return p.gain * (q_kvar - p.step_kvar_per_pu * (v_pu - p.v_ref_pu))


def _proximal(p: Parameters, y_kvar: Floats) -> Floats:
    return clip(shrink(y_kvar, p.threshold_kvar), p.q_max_kvar)


class Incremental(RuleType):
    """``q ← g(gain · (q − step · (v − v_ref)))``, where ``g`` shrinks and saturates."""

    name = "incremental"
    designed = True
    required_keys = (*CURVE_KEYS, "step_kvar_per_pu")

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        return self.settings(
            inverter,
            safe,
            droop_pu_per_kvar=safe.droop_pu_per_kvar,
            step_kvar_per_pu=inverter.step_kvar_per_pu or safe.step_kvar_per_pu,
        )

    def checked(self, rule: DerRule, given_keys: frozenset[str]) -> DerRule:
        if rule.q_max_kvar > 0 and rule.step_kvar_per_pu == 0:
            raise InputError(
                "`step_kvar_per_pu` is 0", remedy=f"The rule '{self.name}' needs it above 0."
            )
        beta_max = self._momentum(rule, given_keys)
        if beta_max != rule.beta_max:
            rule = replace(rule, beta_max=beta_max)
        return super().checked(rule, given_keys)

    def _momentum(self, rule: DerRule, given_keys: frozenset[str]) -> float:
        return 0.0

    @analysed_as("proximal")
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        return _proximal(p, _gradient_step(p, v_pu, q_kvar))


class Untrained(Incremental):
    """The plain rule as a pure integrator aimed at 1.0 pu: the baseline that a design must beat."""

    name = "untrained"
    designed = False


class Accelerated(Incremental):
    """The incremental rule with Nesterov momentum, ``beta = min((t − 1)/(t + 2), beta_max)``."""

    name = "accelerated"

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        beta_max = DEFAULT_BETA_MAX if inverter.beta_max is None else inverter.beta_max
        return replace(super().initial(inverter, safe), beta_max=beta_max)

    def _momentum(self, rule: DerRule, given_keys: frozenset[str]) -> float:
        return rule.beta_max if "beta_max" in given_keys else DEFAULT_BETA_MAX

    @analysed_as("proximal")
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        y_kvar = _gradient_step(p, v_pu, q_kvar)
        momentum_kvar = y_kvar - state.memory
        state.beta = np.minimum((state.t - 1) / (state.t + 2), p.beta_max)
        if p.any_restart:
            opposed = momentum_kvar * (_proximal(p, y_kvar) - q_kvar) < 0
            state.beta = np.where(p.restart & opposed, 0.0, state.beta)
        state.memory = y_kvar
        return _proximal(p, y_kvar + state.beta * momentum_kvar)
