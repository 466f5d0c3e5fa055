"""No Volt/VAR control."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.rules.base import Parameters, RuleType, State, analysed_as
from voltvar.rules.settings import DerRule, Inverter, SafeSettings


class Off(RuleType):
    """Unity power factor."""

    name = "none"
    required_keys = ()

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        return self.settings(inverter, safe, q_max_kvar=0.0)

    @analysed_as("off")
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        return np.zeros_like(q_kvar)
