"""Constant reactive power (IEEE 1547-2018, clause 5.3.5)."""

from __future__ import annotations

from voltvar.arrays import Floats
from voltvar.rules.base import Parameters
from voltvar.rules.declarations import Setting
from voltvar.rules.open_loop import OpenLoopRule


class ConstantReactivePower(OpenLoopRule):
    """``q = kvar``, as far as the inverter can deliver it."""

    name = "constant_q"
    follows_output = False
    #: Injection is positive.
    kvar = Setting(0.0)

    def target_kvar(self, p: Parameters, output_kw: Floats) -> Floats:
        return p.kvar
