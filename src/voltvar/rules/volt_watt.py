"""Voltage-active power, or Volt/Watt (IEEE 1547-2018, clause 5.4.2, Table 10)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.rules.settings import Nameplate, VoltWatt

_NO_CURVE = VoltWatt(p_pu=(1.0, 1.0))


class VoltWattLimiter:
    """The Volt/Watt functions of several DERs. The last axis of every array is the DER.

    It runs beside any var rule, and no push or swap disturbs it. Its whole state is `limit_pu`.
    """

    def __init__(self, nameplates: Sequence[Nameplate]) -> None:
        curves = [plate.volt_watt or _NO_CURVE for plate in nameplates]
        #: Which DERs have the function.
        self.enabled: Bools = np.array([plate.volt_watt is not None for plate in nameplates])
        self.response_s: Floats = np.array([curve.response_s for curve in curves])
        self._rated_kw = np.array([plate.rated_kw for plate in nameplates])
        self._of_available = np.array([curve.of_available for curve in curves])
        # Segments × DERs. A curve with fewer segments than the others has flat ones added.
        shape = (max(len(curve.v_pu) for curve in curves) - 1, len(curves))
        self._from_pu, self._width_pu, self._slope = (np.zeros(shape) for _ in range(3))
        for i, curve in enumerate(curves):
            own, width_pu = (slice(len(curve.v_pu) - 1), i), np.diff(curve.v_pu)
            self._from_pu[own], self._width_pu[own] = curve.v_pu[:-1], width_pu
            self._slope[own] = np.diff(curve.p_pu) / width_pu
        self._first_pu: Floats = np.array([curve.p_pu[0] for curve in curves])
        #: The limit that the lag has reached, in the curve's own per unit.
        self.limit_pu = self._first_pu

    @classmethod
    def of(cls, nameplates: Sequence[Nameplate]) -> VoltWattLimiter | None:
        """Return the limiter, or None if no DER has the function."""
        return cls(nameplates) if any(plate.volt_watt for plate in nameplates) else None

    @property
    def slope_kw_per_pu(self) -> Floats:
        """How steep each curve is at its steepest."""
        steepest: Floats = np.abs(self._slope).max(axis=0) * self._rated_kw
        return steepest

    @property
    def steepest_at_pu(self) -> Floats:
        """The voltage halfway along each curve's steepest segment."""
        own = np.abs(self._slope).argmax(axis=0), np.arange(len(self.enabled))
        v_pu: Floats = self._from_pu[own] + self._width_pu[own] / 2
        return v_pu

    def update(
        self, v_pu: Floats, period_s: Floats | float, available_kw: Floats | float
    ) -> Floats:
        """Follow the curve for a period, 90% of the way in `response_s`. Return the kW limit."""
        lag = 1 - 10 ** (-period_s / np.maximum(self.response_s, 1e-300))
        self.limit_pu = self.limit_pu + lag * (self._curve_pu(v_pu) - self.limit_pu)
        return self.limit_kw(available_kw)

    def limit_kw(self, available_kw: Floats | float) -> Floats:
        """Return the limit in force. It is infinite for a DER without the function."""
        return self._in_kw(self.limit_pu, available_kw)

    def at_rest_kw(self, v_pu: Floats, available_kw: Floats | float) -> Floats:
        """Return the limit that these voltages would lead to, if they held."""
        return self._in_kw(self._curve_pu(v_pu), available_kw)

    def _curve_pu(self, v_pu: Floats) -> Floats:
        along_pu = np.minimum(np.maximum(v_pu[..., None, :] - self._from_pu, 0.0), self._width_pu)
        change_pu: Floats = (self._slope * along_pu).sum(axis=-2)
        return self._first_pu + change_pu

    def _in_kw(self, limit_pu: Floats, available_kw: Floats | float) -> Floats:
        # Where the available power is not known, the rating stands in for it.
        known = self._of_available & ~np.isnan(available_kw)
        base_kw = np.where(known, available_kw, self._rated_kw)
        return np.where(self.enabled, np.maximum(limit_pu * base_kw, 0.0), np.inf)
