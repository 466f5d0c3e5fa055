"""The inverters' ride-through in the plant, where every phase of their voltage is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.grid.feeder import Feeder
from voltvar.results.rows import Solution
from voltvar.rules.ride_through import RideThrough
from voltvar.simulation.setup.plan import Plan

_LONGEST_START_S = 30.0


class Trip(NamedTuple):
    der: int
    name: str  # such as OV1
    v_pu: float


class Protection(RideThrough):
    """Judges each recorded step. What it decides holds from the next solve."""

    def __init__(self, feeder: Feeder, plan: Plan) -> None:
        super().__init__(feeder.nameplates)
        self._feeder, self._step_s = feeder, plan.step_s
        # No function has acted before the first solve. Real ones would, early in so long a step.
        self._first_step = int(plan.step_s > _LONGEST_START_S and not plan.settle)
        #: The setpoint from before a DER ceased, which it takes up again. Otherwise 0.
        self.resume_kvar: Floats = np.zeros(len(feeder.ders))
        #: Those that have not been taken for the journal yet.
        self.trips: list[Trip] = []

    def allow(
        self, offered_kw: Floats, least_kvar: Floats, most_kvar: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return an offer and its var range within the ramps, which hold for charging too."""
        limit_kw = self.limit_kw
        offered_kw = np.maximum(offered_kw, -limit_kw)
        return self._feeder.capability.curtail(offered_kw, least_kvar, most_kvar, limit_kw)

    def among(self, online: Bools | None) -> Bools:
        """Return which DERs run, of those that no event has taken off line."""
        return self.energised if online is None else online & self.energised

    def resumed(self, q_set_kvar: Floats) -> Floats:
        """Return the setpoints. An agent asks for 0 until it has measured its DER running again."""
        return np.where(self.energised & (q_set_kvar == 0), self.resume_kvar, q_set_kvar)

    def watch(self, step: int, solution: Solution) -> None:
        if step < self._first_step or not solution.converged:
            return
        # The feeder's own values, since a solution leaves out those below 0.5 pu.
        lowest_pu, highest_pu = self._feeder.der_extremes(self._feeder.v_pu)
        was_ceased = self.ceased
        for der, name in self.update(lowest_pu, highest_pu, self._step_s).items():
            v_pu = highest_pu[der] if name.startswith("OV") else lowest_pu[der]
            self.trips.append(Trip(der, name, float(v_pu)))
        kept_kvar = np.where(was_ceased, self.resume_kvar, solution.q_kvar * self.ceased)
        self.resume_kvar = kept_kvar * ~self.tripped
