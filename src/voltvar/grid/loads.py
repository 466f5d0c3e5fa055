"""The model's loads, and how their power depends on voltage."""

from __future__ import annotations

from dataclasses import dataclass

from voltvar.errors import InputError
from voltvar.grid.context import DssContext
from voltvar.grid.shapes import read_shape
from voltvar.grid.terminals import ROOT_3, Pair, element_pairs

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


def own_shape(engine: DssContext) -> str:
    """Return the active element's load shape: the longest-running kind that it has, or ""."""
    return next(filter(None, (engine.text(kind) for kind in ("yearly", "daily", "duty"))), "")


def read_loads(engine: DssContext) -> list[Load]:
    """Return the enabled loads in the model's order."""
    solution = engine.dss.Solution
    growth = (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1) if solution.Year() else 1.0
    return [_read(engine, element, growth) for element in engine.names("Load")]


def _rate_by_shape(engine: DssContext, element: str) -> None:
    """Give a rating to a load that has only a shape in kW, since profiles scale the rating."""
    name, kw, kvar = own_shape(engine), engine.number("kw"), engine.number("kvar")
    shape = read_shape(engine, name) if name and not (kw and kvar) else None
    if shape and shape.actual:
        kvar = kvar or (0.0 if shape.q is None else abs(shape.q).max())
        engine.edit(element, f"kw={kw or abs(shape.p).max()} kvar={kvar}")


def _read(engine: DssContext, element: str, growth: float) -> Load:
    engine.select(element)
    _rate_by_shape(engine, element)
    pairs, status = element_pairs(engine, element), engine.text("status").lower()
    if engine.dss.Solution.Year() and engine.text("growth"):
        raise InputError(
            f"{element} has a growth shape of its own, which is not modelled",
            remedy="Add `set year=0` to `commands`, and scale the loads with `loadmult`.",
        )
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
        rated_v=1000 * engine.number("kv") / (ROOT_3 if line_to_neutral else 1),
        model=model,
        exponents=exponents,
        zipv=tuple(map(float, engine.items("zipv"))) if model == _ZIP else (),
        v_low_pu=engine.number("vlowpu"),
        v_min_pu=engine.number("vminpu"),
        v_max_pu=engine.number("vmaxpu"),
        status=status,
        scale=growth * (engine.dss.Solution.LoadMult() if status == "variable" else 1),
        shape=own_shape(engine),
    )
