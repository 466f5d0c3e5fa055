"""What, beside its load shape, sets the output of a PVSystem or Generator that runs as a DER."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.errors import name_some
from voltvar.grid.context import DssContext
from voltvar.grid.ders import KVA_PER_KW, InverterModel
from voltvar.grid.shapes import Shape, own_shape, read_series, read_shape
from voltvar.study.schema import Study


def as_opendss_runs_generators(
    engine: DssContext, ders: list[InverterModel], study: Study
) -> tuple[list[InverterModel], list[str]]:
    """Return the DERs with each Generator's kW as OpenDSS would give it, and notes.

    OpenDSS does not hold a Generator to its kVA, and passes over the shape of a fixed one.
    """
    rated = {der.name for der in study.ders or () if der.kva is not None}
    result, raised = list(ders), []
    for i, der in enumerate(ders):
        if not (der.element or "").startswith("Generator."):
            continue
        engine.select(der.element or "")
        der = replace(der, shape="") if engine.text("status") == "Fixed" else der
        peak_kw = abs(der.kw)
        if der.shape:
            shape = read_shape(engine, der.shape)
            peak_kw = float(abs(shape.p).max()) * (1 if shape.actual else peak_kw)
            der = replace(der, kw=der.kw or peak_kw)
        if peak_kw > der.kva and der.name not in rated:
            der = replace(der, kva=KVA_PER_KW * peak_kw)
            raised.append(f"{der.name} ({der.kva:g} kVA)")
        result[i] = der
    note = (
        f"The rating of {name_some(raised)} was raised to carry the Generator's peak kW, since "
        "OpenDSS does not limit it. Its kvar is unchanged. To limit it, give `kva` under `ders`."
    )
    return result, [note] if raised else []


def shape_offset_s(engine: DssContext, element: str, shape: str) -> float:
    """Return how far into its shape an element starts: `dutystart`, where OpenDSS applies it."""
    engine.select(element)
    hours = engine.number("dutystart")
    if not hours:
        return 0.0
    by_year = element.startswith("Generator.") and engine.text("yearly")
    return 0.0 if by_year or shape == engine.text("daily") else 3600 * hours


def temperature_derating(engine: DssContext, element: str) -> tuple[str, str, float] | None:
    """Return a PVSystem's temperature shape, its P-T curve and its rated temperature, if any."""
    engine.select(element)
    curve = engine.text("p-tcurve")
    shape = curve and own_shape(engine, "t")
    return (shape, curve, engine.number("temperature")) if shape else None


def derating_shape(engine: DssContext, shape: str, curve: str, rated_c: float) -> Shape:
    """Return the output at each of a shape's temperatures, over that at the rated one."""
    series, curves = read_series(engine, f"tshape.{shape}", "temp"), engine.dss.XYCurves
    curves.Name(curve)

    def factor(temperature_c: float) -> float:
        curves.X(temperature_c)
        return float(curves.Y())

    return replace(series, p=np.array([factor(c) for c in series.p]) / (factor(rated_c) or 1))
