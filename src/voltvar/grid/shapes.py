"""The model's own shapes of load, sunshine, temperature and price, as functions of time."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.grid.context import DssContext


@dataclass(frozen=True)
class Shape:
    """A shape that repeats, as in OpenDSS, where its first point is one interval after midnight."""

    times_s: Floats
    p: Floats
    q: Floats | None = None
    actual: bool = False  # in kW and kvar, not multipliers
    interval_h: float = 0.0  # 0 if its points have times of their own
    holds: bool = False  # each point holds until the next: `interpolation=edge`

    @property
    def is_placeholder(self) -> bool:
        """Whether it changes nothing, and so says nothing of the load over time."""
        return not self.actual and self.q is None and bool((self.p == 1).all())

    def at(self, times_s: Floats, values: Floats, *, interpolate: bool = False) -> Floats:
        """Return ``values``, one for each point, at some times.

        OpenDSS takes the nearest of evenly spaced points (`GetMultAtHour` in LoadShape.pas).
        With ``interpolate`` they are joined by straight lines, as uneven ones always are.
        """
        if self.interval_h and (self.holds or not interpolate):
            hours, seconds = np.divmod(times_s, 3600)  # rounded as in OpenDSS, for the ties
            points = (np.floor if self.holds else np.rint)(
                (hours + seconds / 3600) / self.interval_h
            )
            picked: Floats = values[(points.astype(np.intp) - 1) % len(values)]
            return picked
        period_s = self.times_s[-1] or 1.0
        within_s = np.where(times_s == period_s, period_s, times_s % period_s)
        if self.holds:
            return values[np.searchsorted(self.times_s, within_s + 1e-6) - 1]
        return np.interp(within_s, np.r_[0, self.times_s], np.r_[values[-1], values])


def own_shape(engine: DssContext, prefix: str = "") -> str:
    """Return the active element's load shape: the longest-running kind that it has, or "".

    With the prefix ``t``, return a PVSystem's temperature shape.
    """
    kinds = ("yearly", "daily", "duty")
    return next(filter(None, (engine.text(prefix + kind) for kind in kinds)), "")


def read_shape(engine: DssContext, name: str) -> Shape:
    """Return a LoadShape. One that has no points is 1 throughout, as in OpenDSS."""
    shapes = engine.dss.LoadShape
    shapes.Name(name)
    if not shapes.Npts():
        return Shape(np.ones(1), np.ones(1))
    p, q = (np.array(values, dtype=np.float64) for values in (shapes.PMult(), shapes.QMult()))
    interval_h = shapes.HrInterval()
    hours = np.array(shapes.TimeArray(), dtype=np.float64)
    return Shape(
        _times_s(interval_h, hours, len(p)),
        p,
        # OpenDSS returns a single zero for a shape with no vars of its own.
        q if len(q) == len(p) and (len(q) > 1 or q.any()) else None,
        bool(shapes.UseActual()),
        interval_h,
        engine.ask(f"? loadshape.{name}.interpolation").lower() == "edge",
    )


def read_series(engine: DssContext, element: str, key: str) -> Shape:
    """Return a TShape's ``temp`` or a PriceShape's ``price``."""
    values, hours = (np.array(engine.numbers(element, each)) for each in (key, "hour"))
    if not len(values):
        return Shape(np.ones(1), np.zeros(1))
    interval_h = engine.numbers(element, "interval")[0]
    # As text it is rounded, and the last digit decides a time halfway between two points.
    if exact := re.search(r'"Interval"\s*:\s*([^,}]+)', engine.dss.Element.ToJSON()):
        interval_h = float(exact[1])
    return Shape(_times_s(interval_h, hours, len(values)), values, interval_h=interval_h)


def _times_s(interval_h: float, hours: Floats, points: int) -> Floats:
    return 3600 * (interval_h * np.arange(1.0, points + 1) if interval_h else hours)
