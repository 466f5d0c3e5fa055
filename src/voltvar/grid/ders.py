"""The study's DERs, found in the model or placed on its buses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from voltvar.errors import InputError, name_some, suggest
from voltvar.grid.context import DssContext
from voltvar.grid.shapes import own_shape
from voltvar.grid.terminals import Pair, Terminals, element_pairs, ring
from voltvar.inputs.limits import MAX_DERS
from voltvar.rules.settings import DEFAULT_KVAR_PER_KVA
from voltvar.study.schema import Der

DER_CLASSES = ("PVSystem", "Storage", "Generator")
#: An inverter of this size gives its full kW and 0.44 of its kVA in vars at once.
KVA_PER_KW = 1.12


@dataclass(frozen=True)
class InverterModel:
    """An inverter as the feeder sees it."""

    name: str
    pairs: tuple[Pair, ...]
    kw: float  # at a multiplier of 1
    kva: float
    kvar_max: float  # the larger of its two var limits
    element: str | None = None
    solar: bool = True  # whether it follows the solar profile
    shape: str = ""  # the element's own load shape
    watt_priority: bool = False
    kvar_limits: tuple[float, float] = (-np.inf, np.inf)  # the element's, absorbed and injected
    kw_limit: float = np.inf
    cut_in_kw: float = 0.0
    cut_out_kw: float = 0.0
    vars_need_kw: float = 0.0  # no vars below this output
    full_vars_kw: float = 0.0  # and a share of them below this one
    vars_follow_inverter: bool = False  # no vars while cut out
    efficiency: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # against kW over kVA
    element_kw: float = 0.0  # the element's own rating, which its present output may be far from

    @property
    def rated_kw(self) -> float:
        return self.element_kw or abs(self.kw)

    @property
    def absorb_kvar(self) -> float:
        return min(-self.kvar_limits[0], self.kvar_max)

    @property
    def inject_kvar(self) -> float:
        return min(self.kvar_limits[1], self.kvar_max)


def resolve_ders(
    engine: DssContext, terminals: Terminals, wanted: Sequence[Der] | None, priority: str | None
) -> tuple[list[InverterModel], list[str]]:
    """Return the DERs that a study lists, or else the model's PVSystems, with notes."""
    elements = {name.lower(): name for kind in DER_CLASSES for name in engine.names(kind)}
    notes = []
    if wanted is None:
        inverters = [read_inverter(engine, name) for name in engine.names("PVSystem")]
        dead = {d.name: None for d in inverters if not all(map(terminals.is_live, d.pairs))}
        if dead:
            notes.append(f"Left out, since no source reaches them: PVSystem {name_some(dead)}.")
        inverters = [_with_priority(d, priority) for d in inverters if d.name not in dead]
        if len(inverters) > MAX_DERS:
            raise InputError(
                f"the model has {len(inverters):,} PVSystems, and the limit is {MAX_DERS:,} DERs",
                remedy="List the ones to control under `ders`.",
            )
        return inverters, notes
    inverters = []
    for der in wanted:
        try:
            inverter = (
                _place(der, terminals) if der.bus else _find(der, engine, elements, inverters)
            )
            inverter = _with_absorb_limit(inverter, der.kvar_absorb_max)
            for pair in inverter.pairs:
                if not terminals.is_live(pair):
                    raise InputError(
                        f"there is no voltage across {pair}",
                        remedy="Use a live phase, or close the switch that feeds the bus.",
                    )
        except InputError as error:
            raise error.within(place=f"DER {der.name}") from None
        inverters.append(_with_priority(inverter, der.priority or priority))
    return inverters, notes


def read_inverter(engine: DssContext, element: str) -> InverterModel:
    """Return one of the model's PVSystem, Storage or Generator elements."""
    pairs = element_pairs(engine, element)
    kind, name = element.split(".", 1)
    kva, shape = engine.number("kva"), own_shape(engine)
    inverter = InverterModel(
        name, pairs, 0.0, kva, DEFAULT_KVAR_PER_KVA * kva, element, shape=shape
    )
    if kind == "Generator":
        scale = engine.dss.Solution.GenMult() if engine.text("status") == "Variable" else 1
        return replace(inverter, kw=scale * engine.number("kw"), solar=False)
    limits = (-engine.number("kvarmaxabs"), engine.number("kvarmax"))
    stated_kvar = max(-limits[0], limits[1])  # OpenDSS reports the kVA where the model is silent
    inverter = replace(
        inverter,
        kvar_max=stated_kvar if stated_kvar < kva else inverter.kvar_max,
        kvar_limits=limits,
        watt_priority=engine.flag("wattpriority"),
    )
    if kind == "Storage":  # its shape is a dispatch signal, not its output
        rated_kw = engine.number("kwrated")
        return replace(inverter, kw=engine.number("kw"), element_kw=rated_kw, solar=False, shape="")
    rated_kw, temperature = engine.number("pmpp"), engine.number("temperature")
    inverter = replace(
        inverter,
        kw=rated_kw * engine.number("irradiance"),
        kw_limit=rated_kw * engine.number("%pmpp") / 100,
        element_kw=rated_kw * engine.number("%pmpp") / 100,
        cut_in_kw=kva * engine.number("%cutin") / 100,
        cut_out_kw=kva * engine.number("%cutout") / 100,
        vars_need_kw=rated_kw * max(engine.number("%pminnovars"), 0) / 100,
        full_vars_kw=rated_kw * max(engine.number("%pminkvarmax"), 0) / 100,
        vars_follow_inverter=engine.flag("varfollowinverter"),
    )
    efficiency, derating = engine.text("effcurve"), engine.text("p-tcurve")
    if derating:
        factor = float(np.interp(temperature, *read_curve(engine, derating)))
        inverter = replace(inverter, kw=inverter.kw * factor)
    return replace(inverter, efficiency=read_curve(engine, efficiency)) if efficiency else inverter


def read_curve(engine: DssContext, name: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return an XYCurve, with its end segments carried on as OpenDSS does."""
    engine.dss.XYCurves.Name(name)
    x, y = list(engine.dss.XYCurves.XArray()), list(engine.dss.XYCurves.YArray())
    if len(x) > 1 and x[0] < x[1] and x[-2] < x[-1]:
        reach = 100
        x = [x[0] - reach * (x[1] - x[0]), *x, x[-1] + reach * (x[-1] - x[-2])]
        y = [y[0] - reach * (y[1] - y[0]), *y, y[-1] + reach * (y[-1] - y[-2])]
    return tuple(x), tuple(y)


def _with_priority(inverter: InverterModel, priority: str | None) -> InverterModel:
    return replace(inverter, watt_priority=priority == "watt") if priority else inverter


def _find(
    der: Der, engine: DssContext, elements: dict[str, str], taken: list[InverterModel]
) -> InverterModel:
    written = der.element or der.name
    keys = [written.lower(), *(f"{kind}.{written}".lower() for kind in DER_CLASSES)]
    found = [elements[key] for key in keys if key in elements]
    if not found:
        raise InputError(
            f"it has no `bus`, and the model has no PVSystem, Storage or Generator '{written}'",
            remedy=f"Give a `bus` and `kw`, or an `element`. {suggest(written, elements.values())}",
        )
    if len(found) > 1:
        raise InputError(f"'{written}' could be {' or '.join(found)}", remedy="Give `element`.")
    if any(inverter.element == found[0] for inverter in taken):
        raise InputError(f"{found[0]} is already another DER", remedy="List it once.")
    inverter = replace(read_inverter(engine, found[0]), name=der.name)
    if der.kw is not None:
        # For storage this is the output to hold. For the others it is a new rating.
        rated_kw = max(inverter.element_kw, der.kw) if found[0].startswith("Storage") else der.kw
        inverter = replace(inverter, kw=der.kw, kw_limit=np.inf, element_kw=rated_kw)
    if der.kva is not None:
        kvar_max = DEFAULT_KVAR_PER_KVA * der.kva
        inverter = replace(inverter, kva=der.kva, kvar_max=kvar_max, kvar_limits=(-np.inf, np.inf))
    if der.kvar_max is not None:
        if der.kvar_max > inverter.kva:
            raise InputError(f"`kvar_max` is above its {inverter.kva:g} kVA", remedy="Lower it.")
        inverter = replace(inverter, kvar_max=der.kvar_max, kvar_limits=(-np.inf, np.inf))
    return inverter


def _with_absorb_limit(inverter: InverterModel, absorb_kvar: float | None) -> InverterModel:
    if absorb_kvar is None:
        return inverter
    if absorb_kvar > inverter.kva:
        raise InputError(f"`kvar_absorb_max` is above its {inverter.kva:g} kVA", remedy="Lower it.")
    inject_kvar = inverter.inject_kvar
    return replace(
        inverter, kvar_max=max(inject_kvar, absorb_kvar), kvar_limits=(-absorb_kvar, inject_kvar)
    )


def _place(der: Der, terminals: Terminals) -> InverterModel:
    kva = der.kva or max(KVA_PER_KW * (der.kw or 0), der.kvar_max or 0, der.kvar_absorb_max or 0)
    return InverterModel(
        name=der.name,
        pairs=bus_pairs(der.bus or "", terminals),
        kw=kva / KVA_PER_KW if der.kw is None else der.kw,
        kva=kva,
        kvar_max=DEFAULT_KVAR_PER_KVA * kva if der.kvar_max is None else der.kvar_max,
    )


def bus_pairs(written: str, terminals: Terminals) -> tuple[Pair, ...]:
    """Return the pairs that ``675``, ``675.1``, ``712.3.1`` or ``675.1.2.3`` stands for."""
    bus, *numbers = written.lower().split(".")
    if bus not in terminals.volts:
        raise InputError(f"the feeder has no bus '{bus}'", remedy=suggest(bus, terminals.volts))
    phases = terminals.phases(bus)
    if not phases:
        raise InputError(f"no source reaches bus '{bus}'", remedy="Close the switch that feeds it.")
    nodes = [int(n) if n.isdecimal() else -1 for n in numbers]
    if not set(nodes) <= set(terminals.volts[bus]) or len(set(nodes)) < len(nodes):
        raise InputError(
            f"bus '{bus}' has no nodes '{'.'.join(numbers)}'",
            remedy=f"Its phases are {', '.join(map(str, phases))}.",
        )
    if len(nodes) == 2 and 0 not in nodes:
        return (Pair.of(bus, *nodes),)
    if sorted(nodes or phases) == phases and terminals.is_split(bus):
        return tuple(dict.fromkeys(ring(bus, phases)))
    neutral = nodes.pop() if len(nodes) > 1 and nodes[-1] not in phases else terminals.neutral(bus)
    nodes = nodes or phases
    if terminals.is_grounded(bus):
        return tuple(Pair.of(bus, node, neutral) for node in nodes)
    if len(nodes) == 1:
        raise InputError(
            f"bus '{bus}' has no neutral, so a voltage to ground means nothing there",
            remedy=f"Connect the DER across two phases, such as '{bus}.1.2'.",
        )
    return tuple(dict.fromkeys(ring(bus, nodes)))
