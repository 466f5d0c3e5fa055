"""Load and sunshine over time: the study's profiles, applied to the feeder's elements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.errors import InputError, name_some
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import Powers
from voltvar.profiles.profile import Profile
from voltvar.profiles.source import ProfileFile, ProfileSource, Role
from voltvar.profiles.synthetic import synthetic_solar
from voltvar.profiles.synthetic_days import long_synthetic_load
from voltvar.simulation.setup.model_shapes import ModelShapes, ShapeGroup
from voltvar.simulation.setup.profile_files import MeasuredKvar, ProfileFiles
from voltvar.study.schema import Study


@dataclass(frozen=True)
class Block:
    """Consecutive times. Each array is times × elements."""

    powers: Powers  # with the kW that the DERs offer, and no vars
    least_kvar: Floats
    most_kvar: Floats
    on: Bools


@dataclass(frozen=True)
class _Drive:
    """What sets the multipliers of some elements. One with no profile or shape stays constant."""

    constant: Floats
    profile: Profile | None = None
    driven: Ints | None = None
    columns: Ints | None = None
    factor: Floats | float = 1.0
    shapes: Sequence[ShapeGroup] = ()
    #: Shapes that multiply the result for some elements.
    factors: Sequence[ShapeGroup] = ()
    kvar: MeasuredKvar | None = None

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Return the multipliers of kW and of kvar."""
        p = np.tile(self.constant, (len(times_s), 1))
        if self.profile:
            p[:, self.driven] = self.profile.at(times_s)[:, self.columns] * self.factor
        q = p.copy() if self.shapes or self.kvar else p
        if self.kvar:
            q[:, self.kvar.loads] = self.kvar.at(times_s)
        for group in self.shapes:
            p[:, group.index], q[:, group.index] = group.at(times_s)
        for group in self.factors:
            p[:, group.index] *= group.at(times_s)[0]
        return p, q


class Conditions:
    def __init__(self, study: Study, feeder: Feeder) -> None:
        self._study, self._feeder = study, feeder
        self._end_s = study.time.start_s + (study.time.steps - 1) * study.time.step_s
        self.notes: list[str] = []
        #: Where each profile comes from, in a few words.
        self.sources: dict[str, str] = {}
        self.files = ProfileFiles(study, feeder, self._end_s)
        self._shapes = ModelShapes(feeder, interpolate=study.profiles.interpolate_shapes)
        self._load, self._solar = self._load_drive(), self._solar_drive()
        profiles = [drive.profile for drive in (self._load, self._solar) if drive.profile]
        profiles += [self._load.kvar.profile] if self._load.kvar else []
        #: The earliest time at which every profile has a value.
        self.first_s = max((profile.first_s for profile in profiles), default=-math.inf)
        self._rated_kw = np.array([der.kw for der in feeder.ders])

    def at(self, times_s: Floats, on: Bools | None = None) -> Block:
        """Return the inputs at increasing times. ``on`` is which inverters ran just before."""
        load_kw_pu, load_kvar_pu = self._load.at(times_s)
        ders, others = np.split(self._solar.at(times_s)[0], [len(self._rated_kw)], axis=1)
        kw, least, most, is_on = self._feeder.capability.envelope(ders * self._rated_kw, on)
        powers = Powers(load_kw_pu, load_kvar_pu, others, kw, np.zeros_like(kw))
        return Block(powers, least, most, is_on)

    def _load_drive(self) -> _Drive:
        loads, source = self._feeder.loads, self._study.profiles.load
        kw = np.array([load.kw for load in loads])
        scale = np.array([load.scale for load in loads])
        shaped = {i: x.shape for i, x in enumerate(loads) if x.shape and x.status != "fixed"}
        if source == "model" and any(
            not self._shapes.named(name).is_placeholder for name in shaped.values()
        ):
            self._follow_model("load", len(shaped), len(loads))
            return _Drive(scale, shapes=self._shapes.of_loads(shaped))
        if not loads:
            self.sources["load"] = "none"
            return _Drive(scale)
        profile = self._profile(source, "load", len(loads))
        names = [load.name for load in loads]
        columns = profile.assign(names)
        if isinstance(source, ProfileFile):
            self.notes += profile.assignment_notes(names, "loads")
            if (columns < 0).any():
                self.notes.append("Loads with no column stay at their rated kW.")
        fixed = [
            x.name for x, c in zip(loads, columns, strict=True) if x.status == "fixed" and c >= 0
        ]
        if fixed:
            self.notes.append(f"{name_some(fixed)}: `status=fixed` gives way to the load profile.")
        if (scale != 1).any() and not profile.in_kw:
            factor = scale[scale != 1][0]
            self.notes.append(f"The model's loadmult and growth scale its loads by {factor:g}.")
        drive = self._drive(profile, columns, names, kw, scale, scale)
        self.files.check(profile, "load", columns, names, kw)
        return replace(drive, kvar=self.files.measured_kvar(profile, columns, scale))

    def _solar_drive(self) -> _Drive:
        plants = [*self._feeder.ders, *self._feeder.other_solar]
        source, names = self._study.profiles.solar, [plant.name for plant in plants]
        kw, ones = np.array([plant.kw for plant in plants]), np.ones(len(plants))
        solar = np.array([plant.solar for plant in plants], dtype=bool)
        shaped = {
            i: plant.shape
            for i, plant in enumerate(plants)
            if plant.shape and (source == "model" or not plant.solar)
            if not self._shapes.named(plant.shape).is_placeholder
        }
        solar[list(shaped)] = False
        if shaped:
            self._follow_model("solar", len(shaped), len(plants))
        if not solar.any() and not isinstance(source, ProfileFile):
            self.sources.setdefault("solar", "none")
            return self._with_shapes(_Drive(ones), shaped, np.full(len(plants), -1))
        profile = self._profile(source, "solar", 1)
        columns = profile.assign(names)
        if not profile.names_any(names):  # storage and generators follow only a column of their own
            columns[~solar] = -1
            columns[solar] = np.arange(solar.sum()) % len(profile.columns)
        if isinstance(source, ProfileFile):
            followers = [n for n, s, c in zip(names, solar, columns, strict=True) if s or c >= 0]
            self.notes += profile.assignment_notes(followers, "solar plants")
            if (solar & (columns < 0)).any():
                self.notes.append("Solar plants with no column give no power.")
        shaped = {i: name for i, name in shaped.items() if columns[i] < 0}
        drive = self._drive(profile, columns, names, kw, ones, ones * ~solar)
        sunlit = columns[solar & (columns >= 0)].tolist()
        self.files.check(profile, "solar", columns, names, kw, sunlit)
        return self._with_shapes(drive, shaped, columns)

    def _with_shapes(self, drive: _Drive, shaped: dict[int, str], columns: Ints) -> _Drive:
        unprofiled = np.flatnonzero(columns[: len(self._feeder.ders)] < 0).tolist()
        return replace(
            drive, shapes=self._shapes.of_plants(shaped), factors=self._shapes.factors(unprofiled)
        )

    def _drive(
        self,
        profile: Profile,
        columns: Ints,
        names: Sequence[str],
        kw: Floats,
        scale: Floats,
        constant: Floats,
    ) -> _Drive:
        driven = np.flatnonzero(columns >= 0)
        unrated = [names[i] for i in driven.tolist() if not kw[i]]
        if profile.in_kw and unrated:
            raise InputError(
                f"a profile in kW cannot scale {name_some(unrated)}, rated at 0 kW",
                file=self._study.source,
                place="profiles",
                remedy="Give each a rating, with `commands` or in `ders`.",
            )
        factor = 1 / kw[driven] if profile.in_kw else scale[driven]
        return _Drive(constant.astype(np.float64), profile, driven, columns[driven], factor)

    def _profile(self, source: ProfileSource, role: Role, count: int) -> Profile:
        start_s, seed = self._study.time.start_s, self._study.seed
        if isinstance(source, ProfileFile):
            profile, words = self.files.read(source, role), source.file.name
        elif not isinstance(source, str):
            profile, words = Profile.constant(source), f"constant, {source:g} of rated"
        elif role == "load":
            profile, words = long_synthetic_load(seed, count, start_s, self._end_s), "synthetic"
        else:
            profile = synthetic_solar(seed, start_s, self._end_s, cloudy=source != "clear")
            words = "synthetic"
        self.sources[role] = " and ".join(filter(None, (self.sources.get(role), words)))
        self.notes += profile.notes
        return profile

    def _follow_model(self, role: Role, count: int, of: int) -> None:
        self.sources[role] = "the model's load shapes"
        between = (
            "interpolated. To take the nearest point, as OpenDSS does, set "
            "`profiles.interpolate_shapes: false`"
            if self._study.profiles.interpolate_shapes
            else "at their nearest points"
        )
        self.notes.append(
            f"{count} of {of} {'loads' if role == 'load' else 'inverters'} follow the model's own "
            f"load shapes, which repeat when they run out, {between}."
        )
