"""The vars that inverters can deliver at a given output (IEEE 1547-2018, clause 5.2)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.rules.settings import Nameplate

#: Of the rated kW: the standard asks for no vars below the first, and all only from the second.
NO_VARS_BELOW_PU, FULL_VARS_FROM_PU = 0.05, 0.2


class VarCapability:
    """The limits that the plant and the linear model share. The last axis is the DER."""

    def __init__(self, nameplates: Sequence[Nameplate]) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(plate, name) or 0 for plate in nameplates], dtype=np.float64)

        self.kva = column("kva")
        self.inject_kvar = np.minimum(column("kvar_max"), self.kva)
        self.absorb_kvar = np.minimum(column("absorb_kvar"), self.kva)
        self.watt_priority: Bools = np.array([p.priority == "watt" for p in nameplates], bool)
        self._kva_squared = self.kva**2
        self._no_vars_below_kw = column("no_vars_below_kw")
        self._full_vars_from_kw = column("full_vars_from_kw")
        self._range_follows_kw = bool(
            (self.watt_priority | (self._no_vars_below_kw + self._full_vars_from_kw > 0)).any()
        )

    def var_range(self, p_kw: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most kvar at an output that no vars have yet displaced."""
        size_kw, share = abs(p_kw), np.ones_like(p_kw)
        full_kw = self._full_vars_from_kw
        np.divide(size_kw, full_kw, out=share, where=size_kw < full_kw)
        share[size_kw < self._no_vars_below_kw] = 0
        room_kvar = np.where(self.watt_priority, self._room(p_kw), np.inf)
        least_kvar = -np.minimum(share * self.absorb_kvar, room_kvar)
        return least_kvar, np.minimum(share * self.inject_kvar, room_kvar)

    def curtail(
        self, offered_kw: Floats, least_kvar: Floats, most_kvar: Floats, limit_kw: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the offer and its var range once the output is held to ``limit_kw``."""
        p_kw = np.minimum(offered_kw, np.maximum(limit_kw, 0.0))
        if not self._range_follows_kw:
            return p_kw, least_kvar, most_kvar
        held, (least, most) = p_kw < offered_kw, self.var_range(p_kw)
        return p_kw, np.where(held, least, least_kvar), np.where(held, most, most_kvar)

    def deliver(
        self, offered_kw: Floats, least_kvar: Floats, most_kvar: Floats, q_set_kvar: Floats
    ) -> tuple[Floats, Floats]:
        """Return the kW and kvar delivered. Under var priority, the vars push the watts aside."""
        q_kvar = np.minimum(np.maximum(q_set_kvar, least_kvar), most_kvar)
        room_kw = np.sqrt(abs(self._kva_squared - q_kvar * q_kvar))
        return np.maximum(np.minimum(offered_kw, room_kw), -room_kw), q_kvar

    def displaced_kw_per_kvar(self, offered_kw: Floats, q_kvar: Floats) -> Floats:
        """Return ``|dP/dQ|`` along the kVA circle, or 0 where the vars displace no watts."""
        room_kw = self._room(q_kvar)
        displaces = (abs(offered_kw) > room_kw * (1 + 1e-9)) & ~self.watt_priority
        # The circle is vertical at its ends, where a DER hardly ever works.
        return np.where(displaces, abs(q_kvar) / np.maximum(room_kw, 0.2 * self.kva + 1e-30), 0.0)

    def _room(self, other: Floats) -> Floats:
        return np.sqrt(np.maximum(self._kva_squared - other**2, 0.0))
