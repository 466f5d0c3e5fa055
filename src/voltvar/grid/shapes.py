"""The model's own load shapes, as functions of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.grid.context import DssContext


@dataclass(frozen=True)
class Shape:
    """A shape that repeats, as in OpenDSS, where its first point is one interval after midnight."""

    times_s: Floats
    p: Floats
    q: Floats | None
    actual: bool  # in kW and kvar, not multipliers

    @property
    def is_placeholder(self) -> bool:
        """Whether it changes nothing, and so says nothing of the load over time."""
        return not self.actual and self.q is None and bool((self.p == 1).all())

    def at(self, times_s: Floats, values: Floats) -> Floats:
        period_s = self.times_s[-1] or 1.0
        return np.interp(times_s % period_s, np.r_[0, self.times_s], np.r_[values[-1], values])


def read_shape(engine: DssContext, name: str) -> Shape:
    shapes = engine.dss.LoadShape
    shapes.Name(name)
    p, q = (np.array(values, dtype=np.float64) for values in (shapes.PMult(), shapes.QMult()))
    if shapes.SInterval() > 0:
        times_s = shapes.SInterval() * np.arange(1.0, len(p) + 1)
    else:
        times_s = 3600 * np.array(shapes.TimeArray(), dtype=np.float64)
    # OpenDSS returns a single zero for a shape with no vars of its own.
    return Shape(
        times_s,
        p,
        q if len(q) == len(p) and (len(q) > 1 or q.any()) else None,
        bool(shapes.UseActual()),
    )
