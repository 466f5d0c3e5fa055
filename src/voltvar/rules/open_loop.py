"""What the reactive power modes of IEEE 1547-2018 that never read a voltage have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from voltvar.arrays import Floats
from voltvar.rules.base import Parameters, RuleType, State
from voltvar.rules.settings import DEFAULT_RESPONSE_S, DerRule, Inverter, SafeSettings


class OpenLoopRule(RuleType):
    """Vars that depend on the DER's own output alone, approached through a first-order lag."""

    continuous = True
    reads_voltage = False
    required_keys = ()
    #: Whether its vars depend on the output. Where that is not known, it is taken as 0.
    follows_output: ClassVar[bool] = True

    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        response_s = DEFAULT_RESPONSE_S if inverter.response_s is None else inverter.response_s
        return self.settings(inverter, safe, response_s=response_s)

    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        output_kw = np.broadcast_to(np.nan_to_num(state.available_kw), q_kvar.shape)
        return q_kvar + p.lag * (self.target_kvar(p, output_kw) - q_kvar)

    @abstractmethod
    def target_kvar(self, p: Parameters, output_kw: Floats) -> Floats:
        """Return the vars to settle on. ``output_kw`` is before any watts give way to them."""
