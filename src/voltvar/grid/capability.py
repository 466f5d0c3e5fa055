"""What inverters offer from the power that reaches them: cut-out, efficiency and their ratings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.grid.ders import InverterModel
from voltvar.rules.settings import Nameplate
from voltvar.rules.var_capability import VarCapability


class Capability(VarCapability):
    """The limits of several inverters. Arrays are times × DERs, or one row of that."""

    def __init__(self, inverters: Sequence[InverterModel], nameplates: Sequence[Nameplate]) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(inverter, name) for inverter in inverters], dtype=np.float64)

        super().__init__(nameplates)
        self._inverters = inverters
        #: The larger of each inverter's two var limits.
        self.kvar_max = column("kvar_max")
        self._kw_limit = np.minimum(column("kw_limit"), self.kva)
        self._cut_in_kw, self._cut_out_kw = column("cut_in_kw"), column("cut_out_kw")
        self._vars_follow: Bools = column("vars_follow_inverter") > 0

    def envelope(
        self, input_kw: Floats, on: Bools | None = None
    ) -> tuple[Floats, Floats, Floats, Bools]:
        """Return the kW on offer, the least and most kvar, and whether each inverter is on.

        Rows are in time order, since cut-in differs from cut-out. ``on`` is the state before them.
        """
        is_on = self._is_on(input_kw, on)
        kw = input_kw * is_on
        for i, inverter in enumerate(self._inverters):
            if inverter.efficiency:
                kw[:, i] *= np.interp(kw[:, i] / inverter.kva, *inverter.efficiency)
        kw = np.clip(kw, -self.kva, self._kw_limit)
        least_kvar, most_kvar = self.var_range(kw)
        has_vars = is_on | ~self._vars_follow
        return kw, least_kvar * has_vars, most_kvar * has_vars, is_on

    def _is_on(self, input_kw: Floats, before: Bools | None) -> Bools:
        starts, stops = abs(input_kw) >= self._cut_in_kw, abs(input_kw) < self._cut_out_kw
        is_on: Bools = starts & ~stops
        undecided = ~starts & ~stops
        for row in np.flatnonzero(undecided.any(axis=1)):
            last = is_on[row - 1] if row else (True if before is None else before)
            is_on[row] |= undecided[row] & last
        return is_on
