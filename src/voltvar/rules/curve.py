"""The IEEE 1547-2018 Volt/VAR curve (clause 5.3.3, Table 8), with its open-loop response time."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.rules.base import Parameters, RuleType, State, analysed_as, clip, shrink
from voltvar.rules.settings import DEFAULT_RESPONSE_S, DerRule, Inverter, SafeSettings

# The standard's ranges. Sigma is the distance from the reference to saturation.
V_REF_RANGE_PU = (0.95, 1.05)
MAX_DEADBAND_PU = 0.03
MIN_SLOPE_WIDTH_PU = 0.02
MAX_SIGMA_PU = 0.18

_LEAST_DROOP = 1e-30  # a DER with no var rating has no slope


class Curve(RuleType):
    """``clip(−shrink(v − v_ref, deadband) / droop)``, approached through a first-order lag."""

    name = "curve"
    designed = True
    continuous = True
    response_s: ClassVar[float] = DEFAULT_RESPONSE_S

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        rating_kvar = inverter.nameplate.kvar_rating
        droop = safe.curve_droop_pu_per_kvar
        if rating_kvar > 0:
            droop = max(droop, MIN_SLOPE_WIDTH_PU / inverter.nameplate.smaller_kvar)
        return self.settings(
            inverter,
            safe,
            droop_pu_per_kvar=droop,
            q_max_kvar=min(rating_kvar, MAX_SIGMA_PU / max(droop, _LEAST_DROOP)),
            response_s=self.response_s if inverter.response_s is None else inverter.response_s,
        )

    def checked(self, rule: DerRule, given_keys: frozenset[str]) -> DerRule:
        if rule.q_max_kvar > 0 and rule.droop_pu_per_kvar == 0:
            raise InputError(
                "`droop_pu_per_kvar` is 0", remedy=f"The rule '{self.name}' needs it above 0."
            )
        response_s = rule.response_s if "response_s" in given_keys else self.response_s
        if rule.beta_max or response_s != rule.response_s:
            rule = replace(rule, response_s=response_s, beta_max=0.0)
        return super().checked(rule, given_keys)

    @analysed_as("curve")
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        droop = np.maximum(p.droop_pu_per_kvar, _LEAST_DROOP)
        target_kvar = clip(shrink(p.v_ref_pu - v_pu, p.deadband_pu) / droop, p.q_max_kvar)
        return q_kvar + p.lag * (target_kvar - q_kvar)


class _StandardCurve(Curve):
    designed = False
    deadband_pu: ClassVar[float]
    sigma_pu: ClassVar[float]
    kvar_per_kva: ClassVar[float]

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        full_kvar = self.kvar_per_kva * inverter.nameplate.kva
        return self.settings(
            inverter,
            safe,
            deadband_pu=self.deadband_pu,
            droop_pu_per_kvar=(self.sigma_pu - self.deadband_pu) / full_kvar if full_kvar else 0.0,
            q_max_kvar=min(full_kvar, inverter.nameplate.kvar_rating),
            response_s=self.response_s if inverter.response_s is None else inverter.response_s,
        )


class CategoryA(_StandardCurve):
    """The standard's default curve for Category A."""

    name = "category_a"
    deadband_pu, sigma_pu, kvar_per_kva, response_s = 0.0, 0.10, 0.25, 10.0


class CategoryB(_StandardCurve):
    """The standard's default curve for Category B."""

    name = "category_b"
    deadband_pu, sigma_pu, kvar_per_kva, response_s = 0.02, 0.08, 0.44, 5.0
