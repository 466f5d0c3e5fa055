"""The study's ``volt_watt``: true, false, or a curve of its own."""

from __future__ import annotations

import math
from typing import Annotated, Any

from pydantic import AfterValidator

from voltvar.errors import InputError, suggest
from voltvar.inputs.quantities import parse_duration
from voltvar.rules.declarations import Setting
from voltvar.rules.settings import VoltWatt
from voltvar.study.validation import Fault, Faults

_STANDARD = VoltWatt()
_KEYS = {
    "v1_pu": Setting(_STANDARD.v_pu[0], at_least=0.9, at_most=1.5),
    "p1_pu": Setting(_STANDARD.p_pu[0], at_least=0, at_most=1),
    "v2_pu": Setting(_STANDARD.v_pu[1], at_least=0.9, at_most=1.5),
    "p2_pu": Setting(_STANDARD.p_pu[1], at_least=0, at_most=1),
    "response_s": Setting(_STANDARD.response_s, at_least=0),
}
_EXAMPLE = "{v1_pu: 1.06, p1_pu: 1, v2_pu: 1.10, p2_pu: 0.2}"


def _checked(given: Any) -> bool | dict[str, float]:
    if not isinstance(given, dict):
        try:
            return bool(Setting(False).read("volt_watt", given))
        except InputError as error:
            raise ValueError(f"{error.cause}. Give true, false or points, as {_EXAMPLE}") from None
    curve, faults = {key: float(setting.default) for key, setting in _KEYS.items()}, []
    for written, value in _named(given).items():
        key = written if written in _KEYS else f"{written}_pu"
        try:
            if key not in _KEYS:
                raise InputError(f"unknown key '{written}'", remedy=suggest(written, _KEYS))
            number = parse_duration(value) if key == "response_s" else value
            curve[key] = float(_KEYS[key].read(key, number))
        except InputError as error:
            faults.append(Fault((written,), error.cause, error.remedy or ""))
    if faults:
        raise Faults(faults)
    if curve["v1_pu"] >= curve["v2_pu"] or curve["p1_pu"] < curve["p2_pu"]:
        raise ValueError(
            "the curve goes from {p1_pu:g} at {v1_pu:g} pu to {p2_pu:g} at {v2_pu:g} pu. Give the "
            "second point a higher voltage and no more power than the first".format(**curve)
        )
    return curve


def _named(given: dict[Any, Any]) -> dict[str, Any]:
    """Return the mapping with points that are written as ``voltage: power`` under their names."""
    named, points = {}, []
    for key, value in given.items():
        try:
            v_pu = float(key)
        except (TypeError, ValueError):
            v_pu = math.nan
        if math.isnan(v_pu):
            named[str(key).lower()] = value
        else:
            points.append((v_pu, value))
    if len(points) not in (0, 2):
        raise ValueError(f"a curve has two points, not {len(points)}. Write it as {_EXAMPLE}")
    for number, (v_pu, p_pu) in enumerate(sorted(points, key=lambda point: point[0]), start=1):
        named |= {f"v{number}_pu": v_pu, f"p{number}_pu": p_pu}
    return named


def as_volt_watt(option: bool | dict[str, float]) -> VoltWatt | None:
    """Return the curve that a checked ``volt_watt`` stands for."""
    if isinstance(option, bool):
        return _STANDARD if option else None
    v_pu, p_pu = ((option[f"{axis}1_pu"], option[f"{axis}2_pu"]) for axis in "vp")
    return VoltWatt(v_pu, p_pu, option["response_s"])


VoltWattOption = Annotated[Any, AfterValidator(_checked)]
