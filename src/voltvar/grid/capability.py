"""What inverters deliver when asked: ratings, var or watt priority, and cut-out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.grid.ders import InverterModel


class Capability:
    """The limits of several inverters. Arrays are times × DERs, or one row of that."""

    def __init__(self, inverters: Sequence[InverterModel]) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(inverter, name) for inverter in inverters], dtype=np.float64)

        self._inverters = inverters
        self.kva, self.kvar_max = column("kva"), column("kvar_max")
        self._kva_squared = self.kva**2
        self._kw_limit = np.minimum(column("kw_limit"), self.kva)
        self._cut_in_kw, self._cut_out_kw = column("cut_in_kw"), column("cut_out_kw")
        self._vars_need_kw, self._full_vars_kw = column("vars_need_kw"), column("full_vars_kw")
        self._vars_follow: Bools = column("vars_follow_inverter") > 0
        self._watt_priority: Bools = column("watt_priority") > 0
        limits = np.array([inverter.kvar_limits for inverter in inverters]).reshape(-1, 2)
        self._absorb_kvar = np.minimum(-limits[:, 0], self.kvar_max)
        self._inject_kvar = np.minimum(limits[:, 1], self.kvar_max)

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
        share = np.ones_like(kw)
        np.divide(abs(kw), self._full_vars_kw, out=share, where=abs(kw) < self._full_vars_kw)
        share[(abs(kw) < self._vars_need_kw) | (self._vars_follow & ~is_on)] = 0
        room_kvar = np.where(self._watt_priority, np.sqrt(self._kva_squared - kw**2), np.inf)
        least_kvar = -np.minimum(share * self._absorb_kvar, room_kvar)
        return kw, least_kvar, np.minimum(share * self._inject_kvar, room_kvar), is_on

    def deliver(
        self, offered_kw: Floats, least_kvar: Floats, most_kvar: Floats, q_set_kvar: Floats
    ) -> tuple[Floats, Floats]:
        """Return the kW and kvar delivered. Under var priority, the vars push the watts aside."""
        q_kvar = np.minimum(np.maximum(q_set_kvar, least_kvar), most_kvar)
        room_kw = np.sqrt(self._kva_squared - q_kvar * q_kvar)
        return np.maximum(np.minimum(offered_kw, room_kw), -room_kw), q_kvar

    def _is_on(self, input_kw: Floats, before: Bools | None) -> Bools:
        starts, stops = abs(input_kw) >= self._cut_in_kw, abs(input_kw) < self._cut_out_kw
        is_on: Bools = starts & ~stops
        undecided = ~starts & ~stops
        for row in np.flatnonzero(undecided.any(axis=1)):
            last = is_on[row - 1] if row else (True if before is None else before)
            is_on[row] |= undecided[row] & last
        return is_on
