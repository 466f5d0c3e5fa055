"""Power factors, ratings and shapes that cannot be what was meant."""

from __future__ import annotations

import math
from collections import defaultdict

from voltvar.errors import name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.context import DssContext
from voltvar.grid.shapes import own_shape, read_shape
from voltvar.study.schema import Profiles

_WITH_POWER_FACTOR = ("Load", "Generator", "PVSystem", "Storage")
#: For each class, the most that a multiplier plausibly is, and what a larger one is likely to be.
_MOST_MULTIPLIER = {
    "PVSystem": (2.0, "W/m2 or percent"),
    "Storage": (2.0, "kW or percent"),
    "Vsource": (2.0, "kV or percent"),
    "Load": (20.0, "kW or percent"),
    "Generator": (20.0, "kW or percent"),
    "Isource": (math.inf, ""),
}
_USER_MODELS = (("Generator", 6), ("PVSystem", 3), ("Storage", 3))
#: Many models rate an element at about 1 kW and give its kW as the multipliers.
_UNIT_RATING_KW = 1.5


def check_power_factors(engine: DssContext, findings: Findings) -> None:
    """Find those that give no finite kvar. Each is set to 1, so that other checks can go on."""
    wrong = []
    for kind in _WITH_POWER_FACTOR:
        for element in engine.names(kind):
            engine.select(element)
            pf = engine.number("pf")
            if not abs(pf) <= 1 or (not pf and not math.isfinite(engine.number("kvar"))):
                wrong.append(f"{element.lower()} (pf={pf:g})")
                engine.edit(element, "pf=1")
    if wrong:
        findings.errors.append(
            f"The power factor of {name_some(wrong)} is impossible. Give it as a fraction, such "
            "as 0.95, not in percent, and not 0."
        )


def check_definitions(engine: DssContext, findings: Findings) -> None:
    """Find undefined models, and ratings of 0, which are set to 1 as a power factor is."""
    zero, undefined = [], []
    for kind in _WITH_POWER_FACTOR:
        for element in engine.names(kind):
            engine.select(element)
            model = (kind, engine.number("model"))
            no_zip = model == ("Load", 8) and not any(map(float, engine.items("zipv")))
            if no_zip or model in _USER_MODELS:
                undefined.append(element.lower())
            if not engine.number("kv") > 0:
                zero.append(element.lower())
                engine.edit(element, "kv=1")
    for element in engine.names("Transformer"):
        engine.select(element)
        if not all(float(value) > 0 for key in ("kvs", "kvas") for value in engine.items(key)):
            zero.append(element.lower())
            ones = f"[{'1 ' * len(engine.items('kvs'))}]"
            engine.edit(element, f"kvs={ones} kvas={ones}")
    if undefined:
        findings.errors.append(
            f"The `model` of {name_some(undefined)} is not defined: it needs `zipv`, or a library "
            "of code, which a study never loads. Give it `model=1`."
        )
    if zero:
        findings.errors.append(f"{name_some(zero)} has a `kV` or a `kVA` of 0. Give its rating.")


def check_shapes(engine: DssContext, profiles: Profiles, findings: Findings) -> None:
    """Check the shapes that the study will follow."""
    replaced = {"Load": profiles.load != "model", "PVSystem": profiles.solar != "model"}
    empty: dict[str, None] = {}
    for kind, (most, likely) in _MOST_MULTIPLIER.items():
        users: dict[str, list[str]] = defaultdict(list)
        for element in () if replaced.get(kind) else engine.names(kind):
            engine.select(element)
            users[own_shape(engine)].append(element)
        users.pop("", None)
        large = []
        for name, elements in users.items():
            shape = read_shape(engine, name)
            if not engine.dss.LoadShape.Npts() or len(shape.times_s) != engine.dss.LoadShape.Npts():
                empty[f"loadshape.{name}"] = None
            peak = float(abs(shape.p).max())
            if math.isnan(peak):
                empty[f"loadshape.{name}"] = None
            if shape.actual and kind not in ("PVSystem", "Storage"):  # those two ignore it
                continue
            if peak > most and any(_scales(engine, each, peak, most) for each in elements):
                large.append(f"loadshape.{name} ({peak:g}, for {elements[0].lower()})")
        if large:
            findings.warnings.append(
                f"The multipliers of {name_some(large)} reach far above 1, so they may be in "
                f"{likely}. Scale them, or add `action=normalize` to the shape."
            )
    if empty:
        findings.errors.append(
            f"{name_some(empty)} has no points, so OpenDSS would hold its elements at their "
            "rating. Give `npts` before `mult`, and an `interval` or `hour`."
        )
    bright = [
        f"pvsystem.{each.Name()} ({each.Irradiance():g})"
        for each in engine.dss.PVsystems
        if each.Irradiance() > 10
    ]
    if bright:
        findings.warnings.append(
            f"The irradiance of {name_some(bright)} may be in W/m2. OpenDSS takes it in kW/m2."
        )


def _scales(engine: DssContext, element: str, peak: float, most: float) -> bool:
    """Return whether an element takes a large shape as a multiple of a real rating."""
    engine.select(element)
    kind = element.split(".")[0]
    if kind == "PVSystem":
        peak_kw = peak * engine.number("irradiance") * engine.number("pmpp")
        return peak_kw > most * max(engine.number("pmpp"), engine.number("kva"))
    if kind == "Storage":  # in other modes its shape is held against the triggers
        return engine.text("dispmode").lower() == "follow"
    return kind == "Vsource" or abs(engine.number("kw")) > _UNIT_RATING_KW
