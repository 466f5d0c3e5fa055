"""Values over time for loads or solar, and how they are shared out among elements."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from voltvar.arrays import Floats, Ints
from voltvar.clock import format_time
from voltvar.errors import InputError, name_some
from voltvar.inputs.paths import fold
from voltvar.profiles.account import Account
from voltvar.profiles.headings import without_unit

TOLERANCE_S = 1e-6
_CLASS = re.compile(r"^(load|pvsystem|generator|storage)\.")


@dataclass(frozen=True, eq=False)
class Profile:
    """Columns of values at increasing times. A profile of one row is constant for all time."""

    columns: tuple[str, ...]
    times_s: Floats  # from midnight of the study's first day
    values: Floats  # times × columns
    in_kw: bool = False  # else a multiplier of each element's rated kW
    notes: tuple[str, ...] = ()  # everything that was inferred, as sentences
    #: The kvar of those columns that have it, under the same names and in the same manner.
    reactive: Profile | None = None
    account: Account | None = None  # how its file was understood

    def __post_init__(self) -> None:
        times_s = np.asarray(self.times_s, dtype=np.float64)
        values = np.asarray(self.values, dtype=np.float64)
        values = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)
        if not values.size or values.shape != (len(times_s), len(self.columns)):
            raise ValueError(f"values of shape {values.shape} are not times × columns")
        if not (np.diff(times_s) > 0).all() or not np.isfinite(values).all():
            raise ValueError("a profile needs increasing times and finite values")
        object.__setattr__(self, "times_s", times_s)
        object.__setattr__(self, "values", values)

    @classmethod
    def constant(cls, multiplier: float) -> Profile:
        """Return the same multiplier for every element at every time."""
        return cls(("constant multiplier",), np.zeros(1), np.full((1, 1), multiplier))

    @property
    def first_s(self) -> float:
        return float(self.times_s[0]) if len(self.times_s) > 1 else -math.inf

    @property
    def last_s(self) -> float:
        return float(self.times_s[-1]) if len(self.times_s) > 1 else math.inf

    def at(self, times_s: ArrayLike) -> Floats:
        """Return times × columns by linear interpolation. A time outside the data is an error."""
        wanted_s = np.atleast_1d(np.asarray(times_s, dtype=np.float64))
        if len(self.times_s) == 1:
            return np.repeat(self.values, len(wanted_s), axis=0)
        outside = (wanted_s < self.first_s - TOLERANCE_S) | (wanted_s > self.last_s + TOLERANCE_S)
        if outside.any():
            raise InputError(
                f"the profile has no value at {describe_time(wanted_s[outside][0])}; it runs from "
                f"{describe_time(self.first_s)} to {describe_time(self.last_s)}",
                remedy="Give a longer profile, or move the study's `time`.",
            )
        after = np.clip(self.times_s.searchsorted(wanted_s, "right"), 1, len(self.times_s) - 1)
        before_s, after_s = self.times_s[after - 1], self.times_s[after]
        share = np.clip((wanted_s - before_s) / (after_s - before_s), 0, 1)[:, None]
        low = self.values[after - 1]
        result: Floats = low + share * (self.values[after] - low)
        return result

    def assign(self, element_names: Sequence[str]) -> Ints:
        """Return each element's column.

        If any column names an element, each goes to the one that it names, and an element with
        no column gets -1. Else they are dealt out in order, starting again when they run out.
        """
        named = self._by_name(element_names)
        if (named >= 0).any():
            return named
        return np.arange(len(element_names), dtype=np.intp) % len(self.columns)

    def names_any(self, element_names: Sequence[str]) -> bool:
        """Return whether a column names one of these elements."""
        return bool((self._by_name(element_names) >= 0).any())

    def assignment_notes(self, element_names: Sequence[str], kind: str = "elements") -> list[str]:
        """Return what a user should know about `assign`'s result. ``kind`` is a plural noun."""
        named = self._by_name(element_names)
        if not (named >= 0).any():
            if len(self.columns) == 1:
                each = f"Each of the {len(element_names)} {kind} takes the profile's kW in full."
                return [each] if self.in_kw and len(element_names) > 1 else []
            return [
                f"The profile's {len(self.columns)} columns name none of the {len(element_names)} "
                f"{kind}, so they are dealt out in the model's order."
            ]
        left_out = [name for name, column in zip(element_names, named, strict=True) if column < 0]
        used = set(named.tolist())
        unused = [name for index, name in enumerate(self.columns) if index not in used]
        notes = []
        if left_out:
            notes.append(f"The profile has no column for these {kind}: {name_some(left_out)}.")
        if unused:
            notes.append(f"These columns go to none of the {kind}: {name_some(unused)}.")
        return notes

    def _by_name(self, element_names: Sequence[str]) -> Ints:
        # The full heading comes first, because an element's own name may end like a unit.
        elements = [element_key(name) for name in element_names]
        known = set(elements)
        columns: dict[str, int] = {}
        for index, heading in enumerate(self.columns):
            name = (
                element_key(heading)
                if element_key(heading) in known
                else element_key(without_unit(heading))
            )
            if name in known and columns.setdefault(name, index) != index:
                raise InputError(
                    f"the profile's columns '{self.columns[columns[name]]}' and '{heading}' "
                    "name the same element",
                    remedy="Remove one, or choose with `columns`.",
                )
        return np.array([columns.get(name, -1) for name in elements], dtype=np.intp)


def element_key(name: str) -> str:
    """Return a name as it is compared with the names of elements."""
    return _CLASS.sub("", fold(name.strip()))


def describe_time(time_s: float) -> str:
    """Return a time of the study for a message, which may be before its first day."""
    days, rest_s = divmod(float(time_s), 86400)
    if days >= 0:
        return format_time(time_s)
    return f"{format_time(rest_s)} {'the day' if days == -1 else f'{-days:.0f} days'} before"
