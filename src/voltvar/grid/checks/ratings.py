"""Elements whose kV does not fit the bus that they are on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from voltvar.errors import name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.context import DssContext
from voltvar.grid.ders import DER_CLASSES, InverterModel
from voltvar.grid.loads import Load
from voltvar.grid.terminals import ROOT_3, Pair, Terminals, element_pairs

#: Wide enough for 208 V equipment on 240 V at the top tap, and below a slip of root 3.
_MOST_RATIO = 1.35
_EFFECTS = {
    "Load": "A load far from its `kV` acts as an impedance, and draws another power than its `kW`.",
    "Generator": "Far from its `kV` it gives another power than its `kW`, unless it is a DER.",
    "Capacitor": "A capacitor's kvar goes with the square of the voltage over its `kV`.",
    "Transformer": "Everything that it feeds is at the wrong voltage.",
}
#: A class of `_EFFECTS`, an element, one of its pairs, its `kV`, and the volts meant for the pair.
_Rating = tuple[str, str, Pair, float, float]


def check_voltage_ratings(
    engine: DssContext,
    terminals: Terminals,
    loads: Sequence[Load],
    ders: Sequence[InverterModel],
    findings: Findings,
) -> None:
    """Hold each element's rated voltage against that across its terminals at no load."""
    misfits: dict[str, dict[str, str]] = {kind: {} for kind in _EFFECTS}
    for kind, element, pair, kv, rated_v in _ratings(engine, loads, ders):
        seen_v = terminals.volts_across(pair)
        if not rated_v / _MOST_RATIO < seen_v < rated_v * _MOST_RATIO and terminals.is_fed(pair):
            nominal_v = terminals.nominal_v(pair)
            seen_v = nominal_v if abs(nominal_v / seen_v - 1) < 0.15 else seen_v
            fitting = f"{kv * seen_v / rated_v:.3g}" if rated_v else "another"
            words = f"{element.lower()} ({kv:.5g} kV, where {pair} needs about {fitting})"
            misfits[kind].setdefault(element, words)
    findings.warnings += [
        f"The `kV` of {name_some(found.values())} does not fit its bus. {_EFFECTS[kind]} Give the "
        "voltage across the element for one phase, and line to line for more."
        for kind, found in misfits.items()
        if found
    ]


def _ratings(
    engine: DssContext, loads: Sequence[Load], ders: Sequence[InverterModel]
) -> Iterator[_Rating]:
    for load in loads:
        yield "Load", load.element, load.pairs[0], load.kv, load.rated_v
    known = {der.element: der.pairs for der in ders}
    for element in (name for kind in DER_CLASSES for name in engine.names(kind)):
        pairs = known.get(element) or element_pairs(engine, element)
        engine.select(element)
        kv = engine.number("kv")
        yield "Generator", element, pairs[0], kv, _phase_v(kv, len(pairs), engine.text("conn"))
    for element in engine.names("Capacitor"):
        (bus, first), (_, second), *_ = conductors = engine.conductors(element)
        phases, conn = engine.dss.CktElement.NumPhases(), engine.text("conn")
        in_series = conductors[-1][0] != bus
        if not in_series and {"CMatrix", "Cuf"}.isdisjoint(engine.stated()):
            pair = Pair.of(bus, first, second if conn == "delta" else conductors[phases][1])
            kv = engine.number("kv")
            yield "Capacitor", element, pair, kv, _phase_v(kv, phases, conn)
    for element in engine.names("Transformer"):
        conductors = engine.conductors(element)
        phases, width = engine.dss.CktElement.NumPhases(), engine.dss.CktElement.NumConductors()
        windings = zip(map(float, engine.items("kvs")), engine.items("conns"), strict=True)
        for winding, (kv, conn) in enumerate(windings):
            (bus, first), *others = conductors[winding * width : (winding + 1) * width]
            pair = Pair.of(bus, first, others[0 if conn == "delta" else -1][1])
            yield "Transformer", element, pair, kv, _phase_v(kv, phases, conn)


def _phase_v(kv: float, phases: int, conn: str) -> float:
    return 1000 * kv / (ROOT_3 if phases in (2, 3) and conn.lower() == "wye" else 1)
