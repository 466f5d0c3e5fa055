"""The Volt/Watt curves of the model's own InvControls, which the DERs' agents take over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from voltvar.errors import name_some
from voltvar.grid.context import DssContext
from voltvar.grid.ders import InverterModel, read_curve
from voltvar.grid.terminals import ROOT_3, Terminals
from voltvar.rules.settings import VoltWatt

_SPAN_PU = (0.0, 2.0)
#: An element whose kV is further than this from its bus's has the wrong kV, not another base.
_MOST_BASE_ERROR = 0.1


def read_volt_watt(
    engine: DssContext, terminals: Terminals, ders: Sequence[InverterModel]
) -> tuple[dict[str, VoltWatt], list[str]]:
    """Return the curve of each of these DERs that has one in the model, by name, with notes."""
    by_element = {der.element.lower(): der for der in ders if der.element}
    curves: dict[str, VoltWatt] = {}
    remarks: dict[str, list[str]] = {}
    for control in engine.names("InvControl"):
        engine.select(control)
        combined = engine.text("combimode").lower()
        if (combined or engine.text("mode").lower()) not in ("vv_vw", "voltwatt"):
            continue
        listed = [n if "." in n else f"PVSystem.{n}" for n in engine.items("derlist")]
        names = [name.lower() for name in listed] or [
            name for name in by_element if name.startswith(("pvsystem.", "storage."))
        ]
        for der in (by_element[name] for name in names if name in by_element):
            curve, said = _read(engine, terminals, control, der)
            if curve:
                curves[der.name] = curve
            for remark in said:
                remarks.setdefault(f"{control}: {remark}", []).append(der.name)
    return curves, [text.replace("{}", name_some(names)) for text, names in remarks.items()]


def _read(
    engine: DssContext, terminals: Terminals, control: str, der: InverterModel
) -> tuple[VoltWatt | None, list[str]]:
    """Return one DER's curve, and remarks in which ``{}`` stands for the DER."""
    engine.select(control)
    name, axis = engine.text("voltwatt_curve"), engine.text("voltwattyaxis").lower()
    if not name or engine.text("voltage_curvex_ref").lower() != "rated":
        return None, [
            "its Volt/Watt curve is missing or follows a moving average, so {} run without it. "
            "Give them `volt_watt`."
        ]
    response_s, lagged = VoltWatt().response_s, engine.text("rateofchangemode").lower() == "lpf"
    if lagged and engine.number("lpftau") > 0:
        response_s = math.log(10) * engine.number("lpftau")
    said = [f"its Volt/Watt curve is kept for {{}}, with a response time of {response_s:.3g} s."]
    if engine.items("monbus") or engine.text("monvoltagecalc").lower() != "avg":
        said.append("Volt/Watt at {} reads the mean of the DER's own phases, not what it names.")
    if engine.text("voltwattch_curve"):
        said.append("its Volt/Watt curve for charging is left out at {}.")

    engine.select(der.element or "")
    is_storage = (der.element or "").startswith("Storage")
    element_kw = engine.number("kwrated" if is_storage else "pmpp")
    base_kw = {
        "pavailablepu": min(der.rated_kw, der.kva),
        "pctpmpppu": element_kw * engine.number("%kwrated" if is_storage else "%pmpp") / 100,
        "kvaratingpu": engine.number("kva"),
    }.get(axis, element_kw)
    pair = der.pairs[0]
    wye = len(der.pairs) > 1 and terminals.span(pair) == 1
    base = 1000 * engine.number("kv") / (ROOT_3 if wye else 1) / terminals.nominal_v(pair)
    if abs(base - 1) > _MOST_BASE_ERROR:
        base = 1.0
        said.append("the kV of {} is not that of the bus, so Volt/Watt goes by the bus's.")
    v_pu, share = _corners(*read_curve(engine, name))
    per_rated = base_kw / (min(der.rated_kw, der.kva) or 1.0)
    curve = VoltWatt(
        tuple(round(v * base, 9) for v in v_pu),
        tuple(round(p * per_rated, 9) for p in share),
        response_s,
        of_available=axis == "pavailablepu",
    )
    return curve, said


def _corners(x: Sequence[float], y: Sequence[float]) -> tuple[list[float], list[float]]:
    """Return the fewest points of the curve as OpenDSS applies it: held between 0 and 1."""
    # A repeated voltage is a step, which becomes a very steep slope.
    rising = np.maximum.accumulate(np.array(x) - 1e-6 * np.arange(len(x))) + 1e-6 * np.arange(
        len(x)
    )
    places = {*_SPAN_PU, *rising.tolist()}
    for (x1, y1), (x2, y2) in pairwise(zip(rising.tolist(), y, strict=True)):
        crossed = (level for level in (0.0, 1.0) if min(y1, y2) < level < max(y1, y2))
        places |= {x1 + (level - y1) * (x2 - x1) / (y2 - y1) for level in crossed}
    v_pu = np.unique(np.round([v for v in places if _SPAN_PU[0] <= v <= _SPAN_PU[1]], 8))
    share = np.clip(np.interp(v_pu, rising, y), 0, 1).round(6)
    slope = np.concatenate([[0], np.diff(share) / np.diff(v_pu), [0]])
    bends = ~np.isclose(slope[:-1], slope[1:], rtol=1e-4, atol=1e-6)
    if bends.sum() < 2:  # it is flat
        return list(VoltWatt().v_pu), [float(share[0])] * 2
    return v_pu[bends].tolist(), share[bends].tolist()
