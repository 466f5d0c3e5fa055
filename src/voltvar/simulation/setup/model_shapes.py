"""The model's own shapes, as multipliers of the ratings of its loads and plants."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.grid.der_shapes import derating_shape, shape_offset_s, temperature_derating
from voltvar.grid.feeder import Feeder
from voltvar.grid.shapes import Shape, read_shape


@dataclass(frozen=True)
class ShapeGroup:
    """The elements that follow one shape, and the factors from its values to their multipliers."""

    shape: Shape
    index: list[int]
    interpolate: bool
    kw_factor: Floats
    kvar_factor: Floats | None = None  # of the shape's own kvar
    kvar_by_kw_factor: Floats | None = None  # of its kW, where it gives no kvar
    offset_s: float = 0.0
    least: float | None = None  # makes the shape a signal that gives 1 from this value up, else 0

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Return the multipliers of kW and of kvar, as times × elements."""
        shape, times_s = self.shape, times_s + self.offset_s
        p = shape.at(times_s, shape.p, interpolate=self.interpolate)[:, None]
        kw = (p if self.least is None else p >= self.least) * self.kw_factor
        kvar = kw if self.kvar_by_kw_factor is None else p * self.kvar_by_kw_factor
        if shape.q is not None and self.kvar_factor is not None:
            q = shape.at(times_s, shape.q, interpolate=self.interpolate)[:, None]
            # To OpenDSS, 0 kvar in a shape of actual values means that none is given (Load.pas).
            kvar = np.where(shape.actual & (q == 0), kvar, q * self.kvar_factor)
        return kw, kvar


class ModelShapes:
    """Groups a feeder's elements by shape. A plant is a DER or, after those, another PVSystem."""

    def __init__(self, feeder: Feeder, *, interpolate: bool) -> None:
        self._feeder, self._interpolate = feeder, interpolate
        self._read: dict[str, Shape] = {}

    def named(self, name: str) -> Shape:
        if name not in self._read:
            self._read[name] = read_shape(self._feeder.engine, name)
        return self._read[name]

    def of_loads(self, shaped: Mapping[int, str]) -> list[ShapeGroup]:
        """Return the groups of these loads, each given by its index and its shape's name."""
        users = defaultdict(list)
        for i, name in shaped.items():
            users[name].append(i)
        groups = []
        for name, index in users.items():
            loads, shape = [self._feeder.loads[i] for i in index], self.named(name)
            kw, kvar, scale, kvar_per_kw = np.array(
                [(load.kw, load.kvar, load.scale, load.kvar_per_kw) for load in loads]
            ).T
            if shape.actual:  # which neither loadmult nor growth scales
                factors = (_inverse(kw), _inverse(kvar), kvar_per_kw * _inverse(kvar))
            else:
                factors = (scale, scale, scale)
            groups.append(ShapeGroup(shape, index, self._interpolate, *factors))
        return groups

    def of_plants(self, shaped: Mapping[int, str]) -> list[ShapeGroup]:
        """Return the groups of these plants, each given by its index and its shape's name."""
        plants, users = [*self._feeder.ders, *self._feeder.other_solar], defaultdict(list)
        for i, name in shaped.items():
            users[name, shape_offset_s(self._feeder.engine, plants[i].element or "", name)].append(
                i
            )
        groups = []
        for (name, offset_s), index in users.items():
            shape = self.named(name)
            # OpenDSS takes a PVSystem's shape as a multiplier, even one that says it is in kW.
            per_kw = [plants[i].kw if shape.actual and not plants[i].solar else 1.0 for i in index]
            factor = _inverse(np.array(per_kw))
            groups.append(ShapeGroup(shape, index, self._interpolate, factor, offset_s=offset_s))
        return groups

    def factors(self, ders: Sequence[int]) -> list[ShapeGroup]:
        """Return what else multiplies these DERs' kW: temperature, and a generator's dispatch."""
        feeder, groups, derated = self._feeder, [], defaultdict(list)
        for i in ders:
            element = feeder.ders[i].element or ""
            if element.startswith("Generator.") and (running := feeder.dispatch.running(element)):
                groups.append(ShapeGroup(running[0], [i], False, np.ones(1), least=running[1]))
            elif element.startswith("PVSystem.") and (
                key := temperature_derating(feeder.engine, element)
            ):
                derated[key].append(i)
        return groups + [
            ShapeGroup(derating_shape(feeder.engine, *key), index, self._interpolate, np.ones(1))
            for key, index in derated.items()
        ]


def _inverse(values: Floats) -> Floats:
    result: Floats = np.divide(1, values, out=np.zeros(len(values)), where=values != 0)
    return result
