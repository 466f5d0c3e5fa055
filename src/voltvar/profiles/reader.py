"""Reading a load or solar profile from a user's file."""

from __future__ import annotations

import numpy as np

from voltvar.errors import InputError
from voltvar.inputs.cells import read_numbers
from voltvar.profiles.profile import Profile
from voltvar.profiles.reshape import reshape
from voltvar.profiles.series_table import DECIMAL_REMEDY, NUMBER, read_series_table
from voltvar.profiles.source import ProfileFile, Role
from voltvar.profiles.time_columns import TimeColumns
from voltvar.profiles.timeline import Timeline
from voltvar.profiles.value_columns import choose_columns, scale, settle_unit

__all__ = ["Profile", "read_profile"]

_LOGGER_CODES = (-999, -999.9, -6999, -7999, -9900, -9999, -9999.9, -99999)  # for "no reading"


def read_profile(source: ProfileFile, start_s: float, end_s: float, role: Role) -> Profile:
    """Return a file's values on the study's clock, with the data before and after the study.

    ``end_s`` is the time of the last step. Raises `InputError` if the file does not cover
    ``start_s`` to ``end_s``, or leaves open something that changes the values.
    """
    table, source = reshape(read_series_table(source.file, source.decimal), source)
    clock = TimeColumns(table, source)
    times = clock.read()
    numeric = [i for i, kind in enumerate(clock.kinds) if kind == NUMBER and i not in clock.used]
    indices = choose_columns(table, numeric, source, role)
    names = tuple(table.label(index) for index in indices)
    values = read_numbers(table, indices, source.decimal, DECIMAL_REMEDY)
    coded = np.isin(values, _LOGGER_CODES)
    if coded.any():
        table.notes.append(f"The value {values[coded][0]:g} is read as a missing one.")
        values[coded] = np.nan
    if (empty := np.isnan(values).all(axis=0)).any():
        place = names[int(empty.argmax())]
        raise InputError("has no values", file=table.path, place=place, remedy="Pick `columns`.")
    unit, is_energy = settle_unit(table, indices, values, source, role)
    timeline = Timeline(table, times, values, source, (start_s, end_s))
    if is_energy:
        timeline.energy_to_power()
    timeline.values, in_kw = scale(table, names, timeline.values, unit, role)
    timeline.cover(names)
    name = table.path.name
    notes = tuple(note if note.startswith(name) else f"{name}: {note}" for note in table.notes)
    return Profile(names, timeline.times_s, timeline.values, in_kw, notes)
