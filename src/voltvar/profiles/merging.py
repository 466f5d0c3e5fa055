"""Bringing the series of several meters onto common times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_PROFILE_VALUES
from voltvar.profiles.account import Account
from voltvar.profiles.recording import Readings

# Up to this size a profile keeps every time of every meter, however little they share.
_MOST_EXACT_VALUES = 25_000_000


def regroup(
    blocks: list[Readings], kind: Callable[[int], Hashable], account: Account
) -> list[Readings]:
    """Return a block for each kind of channel and each grid of times. It empties ``blocks``."""
    groups: dict[Hashable, list[Readings]] = defaultdict(list)
    for block in blocks:
        columns: dict[Hashable, list[int]] = defaultdict(list)
        for position, channel in enumerate(block.channels):
            columns[kind(channel)].append(position)
        for own_kind, positions in columns.items():
            part = block.take(slice(None))
            if len(columns) > 1:
                part.channels = [block.channels[position] for position in positions]
                part.values = block.values[:, positions]
            groups[own_kind, _grid(part)].append(part)
    blocks.clear()
    return [_side_by_side(groups.pop(key), account) for key in list(groups)]


def _grid(block: Readings) -> Hashable:
    times_s, step_s = block.times_s, block.usual_step_s()
    if block.lengths_s is not None:
        return id(block)
    if not (np.diff(times_s) % step_s).any():
        return step_s, times_s[0] % step_s
    return hash(times_s.tobytes())


def _side_by_side(group: list[Readings], account: Account) -> Readings:
    """Return blocks as one, with NaN where a block has no row. It empties ``group``."""
    if len(group) == 1:
        return group[0]
    times_s = _union([block.times_s for block in group])
    channels = [channel for block in group for channel in block.channels]
    repeated_s = _union([block.repeated_s for block in group])
    _check_size(len(times_s), len(channels), account)
    values, end = np.full((len(channels), len(times_s)), np.nan), len(channels)
    while group:
        block = group.pop()
        rows = (
            slice(None)
            if len(block.times_s) == len(times_s)
            else times_s.searchsorted(block.times_s)
        )
        values[end - len(block.channels) : end, rows] = block.values.T
        end -= len(block.channels)
    return Readings(channels, times_s, values.T, np.zeros(len(times_s)), repeated_s=repeated_s)


def _union(arrays: Sequence[Floats]) -> Floats:
    union = arrays[0]
    for first in range(0, len(arrays), 50):
        others = [each for each in arrays[first : first + 50] if not np.array_equal(each, union)]
        union = np.unique(np.concatenate([union, *others])) if others else union
    return union


def _check_size(times: int, columns: int, account: Account) -> None:
    if times * columns > MAX_PROFILE_VALUES:
        raise InputError(
            f"makes {times:,} times for {columns:,} series, above the limit of "
            f"{MAX_PROFILE_VALUES:,} values",
            file=account.path,
            remedy="Cut it down to the days and meters needed.",
        )


def common_times(blocks: Sequence[Readings], account: Account) -> Floats:
    """Return the times of all the blocks, over the stretch that they all cover."""
    if len(blocks) == 1:
        return blocks[0].times_s
    low_s, high_s = max(b.times_s[0] for b in blocks), min(b.times_s[-1] for b in blocks)
    if low_s >= high_s:
        raise InputError(
            "its series have no stretch of time in common",
            file=account.path,
            remedy="Pick `columns` that were recorded together.",
        )
    columns = sum(len(block.channels) for block in blocks)
    longest = max(len(block.times_s) for block in blocks)
    times_s = _union([block.times_s for block in blocks[:50]])
    if len(times_s) * columns <= max(_MOST_EXACT_VALUES, 2 * longest * columns):
        times_s = _union([times_s, *(block.times_s for block in blocks[50:])])
    if len(times_s) * columns > max(_MOST_EXACT_VALUES, 2 * longest * columns):
        step_s = min(block.usual_step_s() for block in blocks)
        step_s = round(step_s / 60) * 60 or step_s
        _check_size(int((high_s - low_s) / step_s), columns, account)
        grid_s = np.arange(np.ceil(low_s / step_s), high_s / step_s) * step_s
        times_s = np.union1d(grid_s, [low_s, high_s])
        account.notes.append("Its meters share few times, so all are interpolated to even ones.")
    return times_s[times_s.searchsorted(low_s) : times_s.searchsorted(high_s, "right")]


def add_up(
    blocks: Sequence[Readings], sums: Sequence[Mapping[int, int]], times_s: Floats
) -> Floats:
    """Return times × sums. Each sum maps channels to their signs."""
    if len(blocks) == 1 and list(sums) == [{channel: 1} for channel in blocks[0].channels]:
        return blocks[0].values
    where = {c: (block, position) for block in blocks for position, c in enumerate(block.channels)}
    values = np.empty((len(sums), len(times_s)))
    for total, terms in zip(values, sums, strict=True):
        for count, (channel, sign) in enumerate(terms.items()):
            block, position = where[channel]
            term = np.interp(times_s, block.times_s, block.values[:, position])
            if sign < 0 and block.values[:, position].max() > 0:  # some write exports as negative
                term = -term
            total[:] = total + term if count else term
    return values.T
