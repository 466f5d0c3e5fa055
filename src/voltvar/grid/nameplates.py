"""Each DER's ratings, connection and functions, as the agents, designer and exports know them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from voltvar.grid.context import DssContext
from voltvar.grid.ders import InverterModel
from voltvar.grid.model_volt_watt import read_volt_watt
from voltvar.grid.terminals import Terminals
from voltvar.rules.settings import Nameplate
from voltvar.study.inverter_functions import with_functions
from voltvar.study.schema import Study


def read_nameplates(
    engine: DssContext, terminals: Terminals, ders: Sequence[InverterModel], study: Study
) -> tuple[list[Nameplate], list[str]]:
    """Return a nameplate for each DER, with notes. The model's controls must still be on."""
    listed, defaults = {der.name: der for der in study.ders or ()}, study.der_defaults
    unsaid = [
        der
        for der in ders
        if defaults.volt_watt is None and getattr(listed.get(der.name), "volt_watt", None) is None
    ]
    curves, notes = read_volt_watt(engine, terminals, unsaid)
    plates = (replace(_nameplate(der, terminals), volt_watt=curves.get(der.name)) for der in ders)
    return [
        with_functions(plate, listed.get(der.name), defaults)
        for der, plate in zip(ders, plates, strict=True)
    ], notes


def _nameplate(der: InverterModel, terminals: Terminals) -> Nameplate:
    first = der.pairs[0]
    nodes = dict.fromkeys(node for pair in der.pairs for node in pair[1:] if node)
    phases = terminals.phases(first.bus)
    ordered = sorted(nodes, key=lambda node: (node not in phases, node))
    return Nameplate(
        kvar_max=der.inject_kvar,
        kva=der.kva,
        kw=der.rated_kw,
        bus=".".join([first.bus, *map(str, ordered)]),
        phases=len(der.pairs),
        nominal_v=terminals.nominal_v(first),
        delta=len(der.pairs) > 1 and terminals.span(first) > 1,
        element=der.element,
        kvar_absorb_max=None if der.absorb_kvar == der.inject_kvar else der.absorb_kvar,
        priority="watt" if der.watt_priority else "var",
        no_vars_below_kw=der.vars_need_kw or None,
        full_vars_from_kw=der.full_vars_kw or None,
    )
