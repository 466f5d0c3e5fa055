"""A study's profile files: read for its feeder, checked against it, and summarized."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.grid.feeder import Feeder
from voltvar.profiles.plausibility import check_daylight, check_ratings
from voltvar.profiles.profile import Profile
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile, Role
from voltvar.profiles.summary import summarize_profile
from voltvar.study.schema import Study


@dataclass(frozen=True)
class MeasuredKvar:
    """The loads whose vars come from a file, and not from the model's power factors."""

    profile: Profile
    loads: Ints
    columns: Ints
    factor: Floats

    def at(self, times_s: Floats) -> Floats:
        """Return times × those loads, as multipliers of their rated kvar."""
        return self.profile.at(times_s)[:, self.columns] * self.factor


class ProfileFiles:
    def __init__(self, study: Study, feeder: Feeder, end_s: float) -> None:
        self._study, self._feeder, self._window = study, feeder, (study.time.start_s, end_s)
        #: Of each file's values, to tell whether they have changed.
        self.digests: list[str] = []
        #: How each file was understood.
        self.summaries: list[dict[str, Any]] = []

    @property
    def warnings(self) -> list[str]:
        return [text for summary in self.summaries for text in summary["warnings"]]

    def read(self, source: ProfileFile, role: Role) -> Profile:
        feeder = self._feeder
        plants = [*feeder.ders, *feeder.other_solar]
        names = [x.name for x in feeder.loads] if role == "load" else [x.name for x in plants]
        solar_apart = self._study.profiles.solar != 0 and any(x.solar and x.kw for x in plants)
        profile = read_profile(source, *self._window, role, names, solar_apart)
        digest = hashlib.sha256()
        for part in filter(None, (profile, profile.reactive)):
            digest.update(np.ascontiguousarray(part.times_s).data)
            digest.update(part.values.data)
        self.digests.append(digest.hexdigest())
        return profile

    def check(
        self,
        profile: Profile,
        role: Role,
        columns: Ints,
        names: Sequence[str],
        rated_kw: Floats,
        sunlit: Sequence[int] = (),
    ) -> None:
        """Hold a file's profile against its elements, and keep its summary.

        ``columns`` has each element's column, and ``sunlit`` the columns that drive solar plants.
        """
        if profile.account:
            profile.account.warnings += check_ratings(profile, role, columns, names, rated_kw)
            profile.account.warnings += check_daylight(profile, sunlit)
            self.summaries.append(summarize_profile(profile, role, self._window))

    def measured_kvar(self, profile: Profile, columns: Ints, scale: Floats) -> MeasuredKvar | None:
        """Return the vars of the loads whose columns have them."""
        reactive, feeder = profile.reactive, self._feeder
        if not reactive:
            return None
        positions = {name: position for position, name in enumerate(reactive.columns)}
        own = np.array([positions.get(name, -1) for name in profile.columns] + [-1])[columns]
        loads = np.flatnonzero(own >= 0)
        if not reactive.in_kw:
            return MeasuredKvar(reactive, loads, own[loads], scale[loads])
        for index in loads.tolist():
            load = feeder.loads[index]
            if not load.kvar:  # at unity power factor there is no rating to multiply
                feeder.engine.edit(load.element, f"kw={load.kw} kvar={load.kw}")
                feeder.loads[index] = replace(load, kvar=load.kw)
        rated_kvar = np.array([feeder.loads[index].kvar for index in loads.tolist()])
        return MeasuredKvar(reactive, loads, own[loads], 1 / rated_kvar)
