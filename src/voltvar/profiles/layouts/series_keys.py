"""Which columns tell one series from another, where a table holds several one below the other."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.inputs.coded import Coded, Codes, combine, renumber
from voltvar.inputs.table import Table, clean
from voltvar.profiles.channels import names_quantity
from voltvar.profiles.layouts.column_roles import Roles, is_whole
from voltvar.profiles.layouts.series_table import NUMBER, STAMP
from voltvar.profiles.profile import element_key

_SAMPLE_ROWS = 100_000
_HALF_DAY_S = 43200


@dataclass(frozen=True)
class _Spacing:
    """How the rows of each series follow one another in time."""

    repeats: float  # the share of rows at the time of the row before
    short_s: float  # the 20th and 80th percentiles of the steps
    long_s: float


class SeriesKeys:
    """Settles ``roles.ids`` and ``roles.channels`` by how the rows share their times.

    An id is a column without which times would repeat, or come seconds apart. Headings only break
    ties, so ids are found in any language, and whether they are numbers or not.
    """

    def __init__(
        self, table: Table, roles: Roles, kinds: list[str], times_s: Floats, rows: Codes
    ) -> None:
        """``times_s`` are the distinct times, and ``rows`` says which of them each row has."""
        self._table, self._roles, self._kinds = table, roles, kinds
        self._times_s, self._rows = times_s, rows
        # Every row of a stretch of time, so that the sample holds all the meters.
        order = np.argsort(times_s, kind="stable")
        so_far = np.cumsum(np.bincount(rows)[order])
        wanted = np.zeros(len(times_s), dtype=bool)
        wanted[order[np.abs(so_far - so_far[-1] / 2) <= _SAMPLE_ROWS / 2]] = True
        wanted[order[max(len(order) // 2 - 5, 0) :][:10]] = True
        self._sample = np.flatnonzero(wanted[rows])
        self._cells: dict[int, Coded] = {}

    def settle(self, stated: bool, elements: Collection[str], by_day: bool) -> list[int]:
        """Return the columns of ids that split the rows. ``stated``: the study named them."""
        roles = self._roles
        keys = [*roles.channels, *roles.units]
        ids = list(roles.ids) if stated else self._find_id(keys, elements, by_day)
        for index in [*roles.ids, *roles.maybe_ids, *roles.texts]:
            if index in ids or not self._separates([*keys, *ids], index):
                continue
            if ids and not stated and index not in roles.texts:
                first, second = self._table.label(ids[0]), self._table.label(index)
                raise InputError(
                    f"neither {first} nor {second} alone tells its meters apart",
                    file=self._table.path,
                    remedy=f"If they do together, give `id_column: [{first}, {second}]`.",
                )
            roles.remove([index])
            roles.channels.append(index)
            keys.append(index)
        self._sort_out_the_rest(ids)
        return ids

    def _find_id(self, keys: list[int], elements: Collection[str], by_day: bool) -> list[int]:
        roles, table = self._roles, self._table
        headed = [i for i in roles.ids + roles.maybe_ids if self._could_be_id(i, by_day)]
        found = [i for i in headed if self._separates(keys, i) or self._overlaps(i, by_day)]
        found = found or [i for i in roles.texts if self._separates(keys, i)]
        if not found and (len(roles.numbers) > 1 or by_day):
            plain = [i for i in self._undescribed() if is_whole(table, i)]
            plain = [i for i in plain[:20] if self._could_be_id(i, by_day)]
            found = [i for i in plain if self._separates(keys, i)]
            if len(found) > 1:
                raise InputError(
                    "its times repeat, and it is not clear which column names the meter",
                    file=table.path,
                    remedy=f"Pick one with `id_column`: {name_some(map(table.label, found), 12)}.",
                )

        def rank(index: int) -> tuple[float, float, bool, int]:
            spacing, texts = self._spacing([*keys, index]), self._sampled(index).texts
            unnamed = not any(element_key(clean(text)) in elements for text in texts)
            return round(spacing.repeats, 3), -min(spacing.short_s, 60), unnamed, len(texts)

        return sorted(found, key=rank)[:1]

    def _sort_out_the_rest(self, ids: list[int]) -> None:
        """A column of numbers that splits nothing holds one meter's id, or else values."""
        roles, table = self._roles, self._table
        first_time = self._kinds.index(STAMP) if STAMP in self._kinds else 0
        numeric = [i for i in roles.maybe_ids if self._kinds[i] == NUMBER and i not in ids]
        leading = [index for index in self._undescribed() if index < first_time]
        for index in numeric + leading:
            cells = self._sampled(index)
            alone = not set(roles.numbers) - {index}
            follows_id = len(combine([*map(self._sampled, ids), cells], len(cells))[1]) == len(
                combine([*map(self._sampled, ids)], len(cells))[1]
            )
            roles.remove([index])
            is_id = follows_id and not alone and is_whole(table, index)
            (roles.ids if is_id else roles.numbers).append(index)
        roles.remove(ids)
        roles.ids = sorted([*roles.ids, *roles.maybe_ids, *ids])
        roles.maybe_ids = []
        roles.numbers.sort()

    def _undescribed(self) -> list[int]:
        """Return the columns of numbers of which nothing says what they hold."""
        roles, names = self._roles, self._table.names
        return [i for i in roles.numbers if i not in roles.named and not names_quantity(names[i])]

    def _sampled(self, index: int) -> Coded:
        if index not in self._cells:
            cells = self._table.columns[index]
            if isinstance(cells, np.ndarray):
                self._cells[index] = Coded.of(cells[self._sample])
            else:
                whole = self._table.columns[index] = Coded.of(cells)
                some = whole.codes[self._sample]
                codes, firsts = renumber(some)
                self._cells[index] = Coded(codes, [whole.texts[c] for c in some[firsts].tolist()])
        return self._cells[index]

    def _could_be_id(self, index: int, by_day: bool) -> bool:
        """A meter has many rows, and about as many as the others. A value or a row's id has not."""
        counts = np.bincount(self._sampled(index).codes)
        if by_day or not len(counts):
            return True
        even = np.median(counts) >= counts.max() / 20 or index in self._roles.ids
        plain = self._kinds[index] == NUMBER and index not in self._roles.ids
        if plain and self._spacing([index]).long_s > 6 * 3600:
            return False
        return bool(np.median(counts) >= 2 and even)

    def _spacing(self, keys: list[int]) -> _Spacing:
        times_s = self._times_s[self._rows[self._sample]]
        series = combine([self._sampled(index) for index in keys], len(times_s))[0]
        order = np.lexsort((times_s, series))
        steps_s = np.diff(times_s[order])[np.diff(series[order]) == 0]
        if not len(steps_s):
            return _Spacing(0.0, np.inf, np.inf)
        short_s, long_s = np.percentile(steps_s, [20, 80], method="lower")
        return _Spacing(np.count_nonzero(steps_s == 0) / len(times_s), short_s, long_s)

    def _separates(self, keys: list[int], index: int) -> bool:
        if len(self._sampled(index).texts) < 2:
            return False
        before, after = self._spacing(keys), self._spacing([*keys, index])
        # One repeated hour is a change of the clocks, which a column may well mark.
        if before.repeats > 0.1:
            daily = after.short_s < np.inf or (self._times_s % 86400 == 0).all()
            return bool(daily) and after.repeats < 0.9 * before.repeats
        regular = after.long_s <= 4 * after.short_s < 4 * _HALF_DAY_S
        return regular and after.short_s > 1.9 * before.short_s and after.repeats <= before.repeats

    def _overlaps(self, index: int, by_day: bool) -> bool:
        """Return whether some ids are in use at once. Else a meter was only replaced."""
        if self._kinds[index] == NUMBER and index not in self._roles.ids:
            return False
        cells = self._table.columns[index] = Coded.of(self._table.columns[index])
        first_s, last_s = np.full((2, len(cells.texts)), [[np.inf], [-np.inf]])
        times_s = self._times_s[self._rows]
        np.minimum.at(first_s, cells.codes, times_s)
        np.maximum.at(last_s, cells.codes, times_s)
        order = np.argsort(first_s)
        last_s += by_day  # such a row lasts beyond its date
        return bool((first_s[order][1:] < np.maximum.accumulate(last_s[order])[:-1]).any())
