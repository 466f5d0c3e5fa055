"""Which columns of a table hold the profile, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import get_args

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.inputs.table import Table, clean
from voltvar.profiles.headings import unit_in, words
from voltvar.profiles.source import ProfileFile, Role, Unit
from voltvar.profiles.time_columns import find_column

ENERGY_UNITS = ("kwh", "wh", "mwh")
_SCALES = {"w": 1e-3, "wh": 1e-3, "mw": 1e3, "mwh": 1e3, "w/m2": 1e-3, "%": 0.01}
_MULTIPLIERS = ("peak", "pu", "%", "w/m2")
_MOST_PU = {"load": 10.0, "solar": 2.0}  # cloud edges lift irradiance to about 1.8 kW/m²

_ROLE_WORDS = {
    "load": {"load", "demand", "usage", "consumption", "import", "verbrauch", "last"},
    "solar": {"solar", "pv", "pvsystem", "generation", "production", "export", "irradiance"},
}
_IRRADIANCE = {"ghi", "dni", "dhi", "poa", "irradiance"}
_MULTIPLIER_WORDS = {"mult", "multiplier", "pmult"}
# Columns that differ by one of these are different quantities, not different customers.
_ASPECTS = _IRRADIANCE - {"irradiance"} | {
    *("beam", "diffuse", "direct", "global", "reflected", "dc", "ac", "net", "total", "sum"),
    *("delivered", "received", "min", "max", "avg", "mean", "forecast", "actual"),
}
_OTHER_QUANTITIES = {
    *("temperature", "temp", "wind", "humidity", "pressure", "zenith", "azimuth", "albedo"),
    *("cost", "price", "tariff", "voltage", "volts", "current", "amps", "frequency", "hz", "pf"),
    *("kvar", "kvarh", "mvar", "kva", "qmult", "flag", "quality", "status", "id", "account"),
    *("duration", "latitude", "longitude", "degree", "deg"),
}


def stated_unit(table: Table, index: int) -> str | None:
    """Return the unit that a column's heading, a legend or a column of units gives it."""
    name = table.names[index]
    unit = unit_in(name) or unit_in(_legend(table, name))
    if unit:
        return unit
    if _IRRADIANCE & set(words(name)):
        return "w/m2"
    if _MULTIPLIER_WORDS & set(words(name)):
        return "pu"
    return _unit_in_cells(table, index)


def _unit_in_cells(table: Table, index: int) -> str | None:
    """Return what the nearest column headed ``unit`` says, as in a utility's export."""
    others = [i for i, name in enumerate(table.names) if name.lower() in ("unit", "units", "uom")]
    other = min(others, key=lambda i: abs(i - index - 0.1), default=None)
    if other is None or _OTHER_QUANTITIES & set(words(table.names[index])):
        return None
    units = {unit_in(clean(str(cell))) for cell in set(table.columns[other])} - {None}
    if len(units) > 1:
        remedy = "Keep the rows of one unit."
        raise InputError(f"mixes units in {table.label(other)}", file=table.path, remedy=remedy)
    return next(iter(units), None)


def _legend(table: Table, name: str) -> str:
    return next((line for line in table.around if name and line.startswith(f"{name}:")), "")


def choose_columns(
    table: Table, numeric: Sequence[int], source: ProfileFile, role: Role
) -> list[int]:
    """Return the columns that were asked for, or those that can only be the profile."""
    wanted = source.columns or ([source.column] if source.column else [])
    if wanted:
        return list(dict.fromkeys(find_column(table, name, "column") for name in wanted))
    if not numeric:
        raise InputError(
            "has no column of values beside its times",
            file=table.path,
            remedy="Add one, or name it with `column`.",
        )
    headings = {index: set(words(table.names[index])) for index in numeric}
    chosen = [index for index in numeric if _could_be(table, index, role)]
    mixed = len(chosen) < len(numeric)
    other_role = _ROLE_WORDS["solar" if role == "load" else "load"]
    ours = [index for index in chosen if not headings[index] & other_role]
    if ours != chosen and ours:
        named = all(headings[index] & _ROLE_WORDS[role] for index in ours)
        chosen, mixed = (ours, mixed) if named else (chosen, True)
    traits = {(stated_unit(table, i), frozenset(headings[i] & _ASPECTS)) for i in chosen}
    if not chosen or (len(chosen) > 1 and (mixed or len(traits) > 1)):
        choices = (f"'{table.label(index)}'" for index in chosen or numeric)
        raise InputError(
            f"it is not clear which column is the {role}",
            file=table.path,
            remedy=f"Pick one with `column`, or several with `columns`: {name_some(choices, 12)}.",
        )
    if len(chosen) < len(numeric):
        taken = name_some(table.label(index) for index in chosen)
        others = name_some(table.label(index) for index in numeric if index not in chosen)
        table.notes.append(f"The {role} is taken from {taken}, and not from {others}.")
    return chosen


def _could_be(table: Table, index: int, role: Role) -> bool:
    name = table.names[index]
    unit = stated_unit(table, index)
    other = _OTHER_QUANTITIES & set(words(f"{name} {_legend(table, name)}"))
    if unit in (None, "%", "pu"):
        return not other and not re.search(r"[°$€£]", name)
    return unit in get_args(Unit) and (unit != "w/m2" or role == "solar")


def settle_unit(
    table: Table, indices: Sequence[int], values: Floats, source: ProfileFile, role: Role
) -> tuple[str, bool]:
    """Return the unit of the values, and whether they are energy over intervals."""
    stated = {stated_unit(table, index) for index in indices}
    if len(stated - {None}) > 1 and source.unit != "peak":
        raise InputError(
            f"its columns are in different units: {', '.join(sorted(filter(None, stated)))}",
            file=table.path,
            remedy="Pick `columns` in one unit, or give `unit: peak`.",
        )
    heading = next(iter(stated)) if len(stated) == 1 else None
    unit: str | None = source.unit
    most = float(np.nanmax(values))
    if unit and heading and unit not in (heading, "peak"):
        table.notes.append(f"The file says {heading}, but `unit: {unit}` is used.")
    elif not unit and heading in get_args(Unit):
        unit = heading
        table.notes.append(f"The unit is {unit}, as the file says.")
    elif not unit and not heading and most <= (1.5 if role == "solar" else 1.05):
        unit = "pu"
        table.notes.append(f"With no unit and values up to {most:.3g}, they are read as pu.")
    if not unit:
        raise InputError(
            f"its values reach {most:.6g} and it does not give a known unit",
            file=table.path,
            remedy="Give `unit`: peak (the maximum becomes the rated kW), pu, kw, w, kwh"
            + (" or w/m2." if role == "solar" else " or mw."),
        )
    if unit == "w/m2" and role == "load":
        remedy = "Use it for `solar`, or pick another `column`."
        raise InputError("holds irradiance, not load", file=table.path, remedy=remedy)
    return unit, (heading if unit == "peak" else unit) in ENERGY_UNITS


def scale(
    table: Table, names: Sequence[str], values: Floats, unit: str, role: Role
) -> tuple[Floats, bool]:
    """Return the values as kW or as multipliers, and whether they are kW."""
    peaks, least = np.nanmax(values, axis=0), np.nanmin(values, axis=0)
    if role == "solar":
        # Sensors and idle inverters read a little below zero at night.
        wrong = least < -np.maximum(0.1 * peaks, 20 if unit == "w/m2" else 0)
    else:
        wrong = (least < 0) & (peaks <= 0) & (unit == "peak")
    if wrong.any():
        raise InputError(
            f"falls to {least[wrong][0]:g}, and {role} is counted as positive",
            file=table.path,
            place=names[int(wrong.argmax())],
            remedy="Change its sign, empty any cells that mark gaps, or pick another `column`.",
        )
    if least.min() < 0:
        action = "are taken as 0" if role == "solar" else "are kept, as power fed back"
        table.notes.append(f"Negative values, down to {least.min():g}, {action}.")
        values = np.maximum(values, 0) if role == "solar" else values
    if unit == "peak":
        return values / np.where(peaks > 0, peaks, 1), False
    factor = _SCALES.get(unit, 1.0)
    if unit in _MULTIPLIERS and peaks.max() * factor > _MOST_PU[role]:
        raise InputError(
            f"reaches {peaks.max():g} {unit}, or {peaks.max() * factor:g} times the rating",
            file=table.path,
            place=names[int(peaks.argmax())],
            remedy="Check `unit`: w/m2 for irradiance, kw or w for power, or peak for any shape.",
        )
    if unit == "w/m2" and 0 < peaks.max() < 2:
        table.notes.append(f"It never passes {peaks.max():g} W/m². For kW/m², give `unit: pu`.")
    return values * factor, unit not in _MULTIPLIERS
