"""The model's loads, and how their power depends on voltage."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from voltvar.grid.context import DssContext
from voltvar.grid.shapes import Shape, own_shape, read_shape
from voltvar.grid.terminals import ROOT_3, Pair, element_pairs

_FIXED_VARS = (6, 7)  # load models
#: Exponents of voltage in kW and kvar for OpenDSS's load models, inside vminpu to vmaxpu.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_IMPEDANCE, _CURRENT, _EXPONENTIAL, _ZIP = 2, 5, 4, 8
_FIXED_KVAR = (6, 7)


@dataclass(frozen=True)
class Load:
    element: str
    pairs: tuple[Pair, ...]
    kw: float
    kvar: float
    kv: float
    rated_v: float  # across one pair
    model: int
    exponents: tuple[float, float]
    zipv: tuple[float, ...]
    v_low_pu: float
    v_min_pu: float
    v_max_pu: float
    status: str  # variable, fixed or exempt
    scale: float  # the model's loadmult and growth, as far as they apply to it
    shape: str  # its own load shape, or ""
    kvar_per_kw: float  # where that shape is in kW and gives no kvar

    @property
    def name(self) -> str:
        return self.element.split(".", 1)[1]

    def share(self, volts: float) -> complex:
        """Return its kW and its kvar at this voltage, each over its value at rated voltage."""
        v = volts / self.rated_v
        if self.model == _IMPEDANCE or v <= self.v_low_pu:
            return v**2 * (1 + 1j)
        if self.v_min_pu < v <= self.v_max_pu:
            return self._inside(v)
        if self.model in _FIXED_KVAR:  # impedances, of which only the kW meets the model
            return complex((v / (self.v_max_pu if v > self.v_max_pu else self.v_min_pu)) ** 2, v**2)
        return self._outside(v)

    def _outside(self, v: float) -> complex:
        if v > self.v_max_pu:  # an impedance that meets the model at the limit
            return self._edge(self.v_max_pu) * (v / self.v_max_pu) ** 2
        # The current runs straight from the impedance's to the model's.
        way = (v - self.v_low_pu) / (self.v_min_pu - self.v_low_pu)
        low = self.v_low_pu * (1 + 1j)
        return v * (low + way * (self._edge(self.v_min_pu) / self.v_min_pu - low))

    def _inside(self, v: float) -> complex:
        if self.model == _ZIP:
            z_p, i_p, p_p, z_q, i_q, p_q = self.zipv[:6]
            return complex((z_p * v + i_p) * v + p_p, (z_q * v + i_q) * v + p_q)
        return complex(v ** self.exponents[0], v ** self.exponents[1])

    def _edge(self, v: float) -> complex:
        # OpenDSS fits the outer impedance to constant power, except for these two models.
        return self._inside(v) if self.model in (_CURRENT, _ZIP) else 1 + 1j


def default_growth(engine: DssContext) -> float:
    """Return the growth, by the model's `year`, of a load with no growth shape."""
    solution = engine.dss.Solution
    return float(
        (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1) if solution.Year() else 1
    )


def read_loads(engine: DssContext) -> list[Load]:
    """Return the enabled loads in the model's order."""
    engine.command("new loadshape.voltvar_one_kw npts=1 interval=1 mult=[1] useactual=yes")
    shapes = cache(lambda name: read_shape(engine, name))
    growths = cache(lambda name: _growth(engine, name))
    return [_read(engine, element, shapes, growths) for element in engine.names("Load")]


def reread(engine: DssContext, load: Load) -> Load:
    """Return a load as a command has left it. One that is disabled has no power."""
    if not engine.select(load.element).Enabled():
        return replace(load, kw=0.0, kvar=0.0)
    return _as_it_stands(
        engine, load.element, load.status, load.scale, load.shape, load.kvar_per_kw
    )


def _growth(engine: DssContext, name: str) -> float:
    """Each year's rate holds until the next that is listed (GrowthShape.pas)."""
    year = engine.dss.Solution.Year()
    if not (name and year):
        return default_growth(engine)
    years, rates = (engine.numbers(f"growthshape.{name}", key) for key in ("year", "mult"))
    passed = range(round(years[0]), year) if years else ()
    return math.prod(rates[bisect_right(years, each + 0.5) - 1] for each in passed)


def _rate_by_shape(engine: DssContext, element: str, shape: Shape) -> float:
    """Rate a load that follows a shape in kW, since profiles scale the rating.

    Returns the kvar per kW that OpenDSS gives it: by its `pf` if that was given last, or else 0.
    No property tells which, so it is tried with a shape of 1 kW.
    """
    engine.select(element)
    kw, kvar = engine.number("kw") or abs(shape.p).max(), engine.number("kvar")
    engine.edit(element, "yearly=voltvar_one_kw")
    kvar_per_kw = engine.number("kvar")
    if engine.number("model") not in _FIXED_VARS:  # those draw their rated kvar, whatever the shape
        kvar = kvar or (0.0 if shape.q is None else abs(shape.q).max()) or kw * kvar_per_kw
    engine.edit(element, f"kw={kw} kvar={kvar}")
    return kvar_per_kw


def _read(
    engine: DssContext,
    element: str,
    shapes: Callable[[str], Shape],
    growths: Callable[[str], float],
) -> Load:
    engine.select(element)
    shape, status = own_shape(engine), engine.text("status").lower()
    # Yearly mode alone, which a yearly shape calls for, gives loadmult to exempt loads too.
    by_year = engine.text("yearly") != engine.text("daily")
    scale = growths(engine.text("growth"))
    if status == "variable" or (status == "exempt" and by_year):
        scale *= engine.dss.Solution.LoadMult()
    in_kw = shape and shapes(shape).actual
    kvar_per_kw = _rate_by_shape(engine, element, shapes(shape)) if in_kw else 0.0
    return _as_it_stands(engine, element, status, scale, shape, kvar_per_kw)


def _as_it_stands(
    engine: DssContext, element: str, status: str, scale: float, shape: str, kvar_per_kw: float
) -> Load:
    pairs = element_pairs(engine, element)
    kv = engine.number("kv")
    model = int(engine.number("model"))
    line_to_neutral = len(pairs) in (2, 3) and engine.text("conn").lower() == "wye"
    exponents: tuple[float, float] = _EXPONENTS.get(model, (0, 0))
    if model == _EXPONENTIAL:
        exponents = (engine.number("cvrwatts"), engine.number("cvrvars"))
    return Load(
        element=element,
        pairs=pairs,
        kw=engine.number("kw"),
        kvar=engine.number("kvar"),
        kv=kv,
        rated_v=1000 * kv / (ROOT_3 if line_to_neutral else 1),
        model=model,
        exponents=exponents,
        zipv=tuple(map(float, engine.items("zipv"))) if model == _ZIP else (),
        v_low_pu=engine.number("vlowpu"),
        v_min_pu=engine.number("vminpu"),
        v_max_pu=engine.number("vmaxpu"),
        status=status,
        scale=scale,
        shape=shape,
        kvar_per_kw=kvar_per_kw,
    )
