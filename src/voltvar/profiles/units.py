"""The unit of each channel, and its values as kW or as multipliers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.profiles.account import Account
from voltvar.profiles.channels import ACTIVE_UNITS, Channel
from voltvar.profiles.headings import words
from voltvar.profiles.series import Series
from voltvar.profiles.source import ProfileFile, Role

_ENERGY_UNITS = ("kwh", "wh", "mwh")
_SCALES = {"w": 1e-3, "wh": 1e-3, "mw": 1e3, "mwh": 1e3, "w/m2": 1e-3, "%": 0.01}
_MULTIPLIERS = ("peak", "pu", "%", "w/m2")
_MOST_PU = {"load": 10.0, "solar": 2.0}  # cloud edges lift irradiance to about 1.8 kW/m²
# A home's kWh in an interval is as small as a multiplier.
_METERED = {"energy", "usage", "consumption", "reading", "verbrauch", "energie", "energia", "yield"}
_METERED |= {"consommation", "consumo", "verbruik", "import", "delivered", "used", "bezug"}
_POWER_WORDS = {"power", "demand", "leistung", "puissance", "potencia", "grid"}


@dataclass(frozen=True)
class Scale:
    """How a channel's values become the profile's. Vars have the unit of the like watts."""

    unit: str
    is_energy: bool

    @property
    def in_kw(self) -> bool:
        return self.unit not in _MULTIPLIERS


def settle_units(
    channels: Sequence[Channel],
    chosen: Sequence[Series],
    most: float,
    source: ProfileFile,
    role: Role,
    account: Account,
) -> dict[int, Scale]:
    """Return the scale of each channel that is used. ``most`` is the largest of the values."""
    used = [index for series in chosen for index in series.kw]
    stated = {channels[index].unit for index in used}
    known = sorted(filter(None, stated))
    unit: str | None = source.unit
    if unit == "%" and all(channels[index].in_percent for index in used):
        unit = "pu"  # the sign has already made fractions of them
    kinds = {each in _MULTIPLIERS for each in known}
    if len(known) > 1 and unit != "peak" and (unit or len(kinds) > 1 or None in stated):
        raise InputError(
            f"its columns are in different units: {', '.join(known)}",
            file=source.file,
            remedy="Pick `columns` in one unit, leave out `unit`, or give `unit: peak`.",
        )
    if unit and len(stated) == len(known) == 1 and unit not in (known[0], "peak"):
        account.warnings.append(f"The file says {known[0]}, but `unit: {unit}` is used.")
    elif not unit and stated <= ACTIVE_UNITS:
        account.notes.append(f"The unit is {' and '.join(known)}, as the file says.")
    elif not unit:
        metered = any(_is_metered(channels[index]) for index in used)
        if known or metered or most > (1.5 if role == "solar" else 1.05):
            raise InputError(
                f"its values reach {most:.6g} and it does not give a known unit",
                file=source.file,
                remedy="Give `unit`: peak (the maximum becomes the rated kW), pu, kw, w, kwh"
                + (" or w/m2." if role == "solar" else " or mw."),
            )
        unit = "pu"
        account.notes.append(f"With no unit and values up to {most:.3g}, they are read as pu.")
        if any(_POWER_WORDS & set(words(channels[index].label)) for index in used):
            account.warnings.append("Its heading suggests a power, not pu. Confirm its `unit`.")
    scales = {}
    for series in chosen:
        for index in series.kw:
            own = channels[index].unit or ""
            # A sum is scaled to its peak only once its parts are in one unit.
            part = unit == "peak" and len(series.kw) > 1
            final = (own if own in _SCALES else "kw") if part else unit or own
            energy = (own if unit == "peak" else final) in _ENERGY_UNITS
            scales[index] = Scale(final, energy or (unit == "peak" and bool(source.cumulative)))
        first = next(iter(series.kw))
        scales |= {i: _of_vars(channels[i], channels[first], scales[first]) for i in series.kvar}
        if any(scales[index].in_kw != scales[first].in_kw for index in series.kvar):
            account.notes.append("Its vars are not used, since its power is only a multiplier.")
            account.notes[:] = [note for note in account.notes if "replace the model" not in note]
            scales = {i: scale for i, scale in scales.items() if i not in series.kvar}
            series.kvar = {}
    _check_sense(scales, source, role)
    account.facts["Unit"] = ", ".join(sorted({unit or scales[index].unit for index in used}))
    return scales


def _is_metered(channel: Channel) -> bool:
    said = {word for text in (channel.label, *channel.aliases) for word in words(text)}
    other_unit = re.search(r"(?i)[(\[]\s*[gt]wh?\s*[)\]]|[(\[]\s*[km]?j\s*[)\]]", channel.label)
    return channel.is_meter or bool(channel.meter or said & _METERED or other_unit)


def _of_vars(channel: Channel, power: Channel, scale: Scale) -> Scale:
    unit = (channel.unit or "").replace("var", "w")
    if unit not in ACTIVE_UNITS or unit == power.unit:
        return scale
    return Scale(unit, unit in _ENERGY_UNITS)


def _check_sense(scales: Mapping[int, Scale], source: ProfileFile, role: Role) -> None:
    if role == "load" and any(scale.unit == "w/m2" for scale in scales.values()):
        remedy = "Use it for `solar`, or pick another `column`."
        raise InputError("holds irradiance, not load", file=source.file, remedy=remedy)
    if source.cumulative and not any(scale.is_energy for scale in scales.values()):
        raise InputError(
            "`cumulative` is for energy, and its values are not in kWh, Wh or MWh",
            file=source.file,
            remedy="Give the `unit`, pick another `column`, or remove `cumulative`.",
        )


def rescale(
    values: Floats, names: Sequence[str], unit: str, role: Role, account: Account
) -> Floats:
    """Return powers in ``unit`` as kW or as multipliers, after checking their sign and size."""
    peaks, least = np.fmax.reduce(values, axis=0), np.fmin.reduce(values, axis=0)
    if role == "solar":
        # Sensors and idle inverters read a little below zero at night.
        wrong = least < -np.maximum(0.1 * peaks, 20 if unit == "w/m2" else 0)
    else:
        wrong = (least < 0) & (peaks <= 0) & (unit == "peak")
    if wrong.any():
        raise InputError(
            f"falls to {least[wrong][0]:g}, and {role} is counted as positive",
            file=account.path,
            place=names[int(wrong.argmax())],
            remedy="Change its sign, empty any cells that mark gaps, or pick another `column`.",
        )
    if least.min() < 0:
        action = "are taken as 0" if role == "solar" else "are kept, as power fed back"
        if not any(note.startswith("Negative values") for note in account.notes):
            account.notes.append(f"Negative values, down to {least.min():g}, {action}.")
        values = np.maximum(values, 0) if role == "solar" else values
    if unit == "peak":
        return values / np.where(peaks > 0, peaks, 1)
    if unit in _MULTIPLIERS and (times := peaks.max() * factor(unit)) > _MOST_PU[role]:
        raise InputError(
            f"reaches {peaks.max():g} {unit}, or {times:g} times the rating",
            file=account.path,
            place=names[int(peaks.argmax())],
            remedy="Check `unit`: w/m2 for irradiance, kw or w for power, or peak for any shape.",
        )
    if unit == "w/m2" and 0 < peaks.max() < 2:
        account.notes.append(f"It never passes {peaks.max():g} W/m². For kW/m², give `unit: pu`.")
    return values * factor(unit)


def factor(unit: str) -> float:
    """Return what turns a value in ``unit`` into kW, or into a multiplier."""
    return _SCALES.get(unit, 1.0)
