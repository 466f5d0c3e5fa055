"""Constant power factor (IEEE 1547-2018, clause 5.3.2)."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats
from voltvar.rules.base import Parameters, clip
from voltvar.rules.declarations import Setting
from voltvar.rules.open_loop import OpenLoopRule


class ConstantPowerFactor(OpenLoopRule):
    """``q = ∓ p · tan(arccos(power_factor))``."""

    name = "constant_pf"
    power_factor = Setting(0.95, above=0, at_most=1)
    #: What the DER does with vars while it generates.
    excitation = Setting("absorb", choices=("absorb", "inject"))

    def target_kvar(self, p: Parameters, output_kw: Floats) -> Floats:
        kvar_per_kw = np.sqrt(1 - p.power_factor**2) / p.power_factor
        # At the kVA rating both give way, so that the power factor holds.
        p_kw = clip(output_kw, np.fmin(p.rated_kva * p.power_factor, np.inf))
        return np.where(p.excitation == "inject", kvar_per_kw, -kvar_per_kw) * p_kw
