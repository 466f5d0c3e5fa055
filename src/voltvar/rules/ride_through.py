"""Voltage ride-through, tripping and return to service, with IEEE 1547-2018's default settings.

Clause 6.4.1 (Tables 11 to 13) gives the trips, clause 6.4.2 (Tables 14 to 16) the voltages at
which a DER ceases to energise, and clause 4.10 (Table 4) the return to service.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.rules.settings import Nameplate

#: The names of the four trips. The first two are for high voltage.
TRIPS = ("OV2", "OV1", "UV1", "UV2")
ENTER_SERVICE_PU = (0.917, 1.05)
ENTER_DELAY_S = ENTER_RAMP_S = 300.0
_ROUNDING_S = 1e-6


class Category(NamedTuple):
    """One category of abnormal operating performance. The trips are in the order of `TRIPS`."""

    trip_pu: tuple[float, float, float, float]
    trip_s: tuple[float, float, float, float]
    #: Outside these voltages it gives no current, and it comes back as soon as they do.
    cease_pu: tuple[float, float]


CATEGORIES = {
    "category_i": Category((1.2, 1.1, 0.7, 0.45), (0.16, 2.0, 2.0, 0.16), (0.5, 1.2)),
    "category_ii": Category((1.2, 1.1, 0.7, 0.45), (0.16, 2.0, 10.0, 0.16), (0.3, 1.2)),
    "category_iii": Category((1.2, 1.1, 0.88, 0.5), (0.16, 13.0, 21.0, 2.0), (0.5, 1.1)),
}
_NEVER = Category((np.inf, np.inf, -np.inf, -np.inf), (np.inf,) * 4, (-np.inf, np.inf))


class RideThrough:
    """The protection of several DERs."""

    def __init__(self, nameplates: Sequence[Nameplate]) -> None:
        categories = [CATEGORIES.get(plate.ride_through or "", _NEVER) for plate in nameplates]
        self._trip_pu, self._trip_s, self._cease_pu = (
            np.array(values).T for values in zip(*categories, strict=True)
        )
        self._rated_kw = np.array([plate.rated_kw for plate in nameplates])
        #: Trips × DERs: for how long the voltage has been beyond each one's threshold.
        self.beyond_s: Floats = np.zeros(self._trip_s.shape)
        #: For how long the voltage has been fit for a return to service, up to the delay.
        self.normal_s: Floats = np.zeros(len(nameplates))
        self.tripped: Bools = np.zeros(len(nameplates), dtype=bool)
        self.ceased: Bools = self.tripped
        #: The share of its rated kW that a returning DER may give. From 1 it is not limited.
        self.ramp_pu: Floats = np.ones(len(nameplates))

    @property
    def energised(self) -> Bools:
        return ~(self.tripped | self.ceased)

    @property
    def limit_kw(self) -> Floats:
        """The most that each may give or take: nothing while it is off, and then its ramp."""
        ramp_kw = np.where(self.ramp_pu < 1, self.ramp_pu * self._rated_kw, np.inf)
        return np.where(self.ceased, 0.0, ramp_kw)

    def update(self, lowest_pu: Floats, highest_pu: Floats, period_s: float) -> dict[int, str]:
        """Take each DER's lowest and highest phase voltage, which have held for a period.

        Returns:
            The DERs that have just tripped, by index, each with the name of its trip.
        """
        beyond = np.vstack([highest_pu > self._trip_pu[:2], lowest_pu < self._trip_pu[2:]])
        self.beyond_s = (self.beyond_s + period_s) * beyond
        normal = (lowest_pu >= ENTER_SERVICE_PU[0]) & (highest_pu <= ENTER_SERVICE_PU[1])
        self.normal_s = np.minimum(self.normal_s + period_s, ENTER_DELAY_S) * normal
        overdue_s = self.beyond_s - self._trip_s
        trips = (overdue_s > -_ROUNDING_S).any(axis=0)
        new = np.flatnonzero(trips & ~self.tripped).tolist()
        self.tripped = trips | (self.tripped & (self.normal_s < ENTER_DELAY_S - _ROUNDING_S))
        self.ceased = (lowest_pu < self._cease_pu[0]) | (highest_pu > self._cease_pu[1])
        self.ramp_pu = np.minimum(self.ramp_pu + period_s / ENTER_RAMP_S, 1.0) * ~self.tripped
        return {der: TRIPS[int(overdue_s[:, der].argmax())] for der in new}
