"""The six settings that a design chooses, as one array each, in NumPy or in torch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from voltvar.analysis.equilibrium import curves_of
from voltvar.arrays import Floats
from voltvar.rules import DerRule

Array = TypeVar("Array")


class Settings(NamedTuple, Generic[Array]):
    """One value for each DER, named as in the rules file. The first four fix the equilibrium."""

    v_ref_pu: Array
    deadband_pu: Array
    droop_pu_per_kvar: Array
    q_max_kvar: Array
    step_kvar_per_pu: Array
    beta_max: Array


def settings_of(rules: Sequence[DerRule]) -> Settings[Floats]:
    """Return the settings of ``rules`` as arrays."""
    steps = np.array([rule.step_kvar_per_pu for rule in rules], dtype=float)
    return Settings(*curves_of(rules), steps, np.array([r.beta_max for r in rules], dtype=float))


def with_settings(rule: DerRule, settings: Settings[Floats], index: int) -> DerRule:
    """Return ``rule`` with the settings of the DER at ``index``."""
    values: dict[str, float] = {k: float(v[index]) + 0.0 for k, v in settings._asdict().items()}
    return replace(rule, **values)  # type: ignore[arg-type]
