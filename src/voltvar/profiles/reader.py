"""Reading a load or solar profile from a user's file: the steps, in their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from voltvar.clock import format_duration
from voltvar.errors import InputError, name_some
from voltvar.profiles import intervals, merging, registers
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import DAY_S
from voltvar.profiles.layouts.detect import read_recording
from voltvar.profiles.profile import Profile, element_key
from voltvar.profiles.recording import Readings, Stamps
from voltvar.profiles.selection import Selection
from voltvar.profiles.source import ProfileFile, Role
from voltvar.profiles.study_clock import StudyClock, Window
from voltvar.profiles.timeline import Coverage, max_gap_s
from voltvar.profiles.units import factor, rescale, settle_units

__all__ = ["Profile", "preview_profile", "read_profile"]

_MAY_BE_TOTAL = "its energy hardly ever falls, so it may be a meter's running total"
_SAY_WHICH = "Say which with `cumulative: true` or `cumulative: false`."


def read_profile(
    source: ProfileFile,
    start_s: float,
    end_s: float,
    role: Role,
    elements: Iterable[str] = (),
    solar_apart: bool = False,
) -> Profile:
    """Return a file's values on the study's clock, with the data before and after the study.

    ``end_s`` is the time of the last step. A column that names one of ``elements`` is taken for
    that element's power. ``solar_apart`` says that the study models solar itself, so that a
    meter's export is not to be taken from its import.

    Raises `InputError` if the file does not cover ``start_s`` to ``end_s``, or leaves open
    something that changes the values.
    """
    return _Reader(source, (start_s, end_s), role, elements, solar_apart).profile()


def preview_profile(source: ProfileFile, role: Role) -> Profile:
    """Return the whole of a file, from its first day or its ``date``, with every gap bridged."""
    return _Reader(source, None, role, (), False).profile()


class _Reader:
    def __init__(
        self,
        source: ProfileFile,
        window: Window,
        role: Role,
        elements: Iterable[str],
        solar_apart: bool,
    ) -> None:
        self._source, self._window, self._role = source, window, role
        account = self._account = Account(source.file)
        names = frozenset(map(element_key, elements))
        recording = read_recording(source, names, account)
        selection = Selection(recording.channels, source, role, names, solar_apart, account)
        self._series, self._channels = selection.choose(), selection.channels
        self._kw = {index for series in self._series for index in series.kw}
        used = [index for series in self._series for index in (*series.kw, *series.kvar)]
        self._blocks = recording.read(list(dict.fromkeys(used)))
        self._recording = replace(recording, read=lambda _: [])  # which lets go of the table

    def profile(self) -> Profile:
        source, account, blocks = self._source, self._account, self._blocks
        self._scales = settle_units(
            self._channels, self._series, self._largest(), source, self._role, account
        )
        self._check_steps(ordered=False)
        ends_by_own_clock = intervals.runs_to_midnight(blocks)
        StudyClock(self._recording, source, self._window, account).apply(blocks)
        self._check_steps(ordered=True)
        self._registers = {channel for block in blocks for channel in self._registers_in(block)}
        self._stamps = self._find_intervals(ends_by_own_clock)
        blocks = merging.regroup(blocks, self._kind, account)
        coverage, faults = Coverage(source, self._window, account), Counter[str]()
        steps_s = {self._to_power(block, coverage, faults) for block in blocks}
        coverage.report()
        account.facts["Interval"] = name_some(map(format_duration, sorted(steps_s)))
        if faults:
            found = ", ".join(f"{count} {fault}(s)" for fault, count in faults.items())
            account.notes.append(f"Its running total has {found}, which are not taken as power.")
        return self._assemble(blocks)

    def _name(self, index: int) -> str:
        channel = self._channels[index]
        return f"{channel.meter} {channel.label}".strip()

    def _fault(self, cause: str, remedy: str, index: int | None = None) -> InputError:
        place = None if index is None else self._name(index)
        return InputError(cause, file=self._source.file, place=place, remedy=remedy)

    def _largest(self) -> float:
        """Return the largest value of a power. A channel with no value at all is an error."""
        largest = -np.inf
        for block in self._blocks:
            peaks = np.fmax.reduce(block.values, axis=0).tolist()
            for index, peak in zip(block.channels, peaks, strict=True):
                if np.isnan(peak):
                    remedy = "Pick `columns`." if index in self._kw else "Give `kvar_column: none`."
                    raise self._fault("has no values", remedy, index)
                largest = max(largest, peak) if index in self._kw else largest
        return largest

    def _check_steps(self, ordered: bool) -> None:
        stated_s = self._source.step_s
        for block in self._blocks:
            index = block.channels[0] if len(self._blocks) > 1 else None
            if len(block.times_s) < 2:
                remedy = "For a constant, give a number."
                raise self._fault("has values for only one time", remedy, index)
            step_s = block.usual_step_s() if ordered else 0.0
            if step_s >= DAY_S:
                raise self._fault(
                    "has at most one row a day, and no time of day was found",
                    "Give it a column of times like 11:30, or name that column with `time_column`.",
                    index,
                )
            if step_s and stated_s and abs(stated_s - step_s) > 0.01 * step_s:
                raise self._fault(
                    f"its own times are {format_duration(step_s)} apart, "
                    f"not `step: {format_duration(stated_s)}`",
                    "Remove `step`, which is for a file without times.",
                    index,
                )

    def _registers_in(self, block: Readings) -> Iterable[int]:
        """Yield the channels that are running totals. Either the study or the heading must say."""
        stated = self._source.cumulative
        for index, values in zip(block.channels, block.values.T, strict=True):
            headed, scale = self._channels[index].cumulative, self._scales.get(index)
            if not scale or stated is False or (headed is False and not stated):
                continue
            if stated:
                yield from [index] * scale.is_energy
            elif not scale.is_energy:
                channel = self._channels[index]
                read_off = headed or "reading" in channel.label.lower()
                if read_off and not channel.unit and registers.looks_cumulative(values):
                    raise self._fault(_MAY_BE_TOTAL, _SAY_WHICH, index)
            elif headed and (
                registers.looks_cumulative(values) or registers.dwarfs_its_steps(values)
            ):
                self._account.notes.append("Its values are read as a meter's running total.")
                yield index
            elif registers.looks_cumulative(values):
                raise self._fault(_MAY_BE_TOTAL, _SAY_WHICH, index)

    def _is_mean(self, index: int) -> bool:
        """Return whether a channel's values each stand for an interval, not for a moment."""
        scale, stated = self._scales.get(index), self._source.averaged
        averaged = self._recording.averaged if stated is None else stated
        return scale is not None and index not in self._registers and (scale.is_energy or averaged)

    def _kind(self, index: int) -> tuple[object, ...]:
        return self._scales.get(index), index in self._registers, index in self._kw

    def _find_intervals(self, ends_by_own_clock: bool) -> Stamps:
        """Settle the lengths of intervals, and return which end of them the times mark."""
        source, recording, notes = self._source, self._recording, self._account.notes
        means = [block for block in self._blocks if any(map(self._is_mean, block.channels))]
        if not means:
            if (source.stamps or recording.stamps) and not self._registers:
                notes.append(
                    "Each power holds at its own time. If it is the mean of an interval, "
                    "`averaged: true` places it at the middle."
                )
            return "start"
        phases = {(block.times_s[0] % 60, block.times_s[-1] % 60) for block in means}
        if len(phases) > 1 and sum(map(intervals.snap, means)):
            notes.append("Stamps that are seconds from a whole interval are moved onto it.")
        ends = ends_by_own_clock or intervals.runs_to_midnight(means)
        stamps: Stamps = source.stamps or recording.stamps or ("end" if ends else "start")
        if recording.stamps and recording.stamps_fixed:
            stamps = recording.stamps
        lengths_s: set[float] = set()
        for block in means:
            intervals.find_lengths(block, stamps, source, self._window, self._account)
            own_s = block.lengths_s
            lengths_s |= {block.usual_step_s()} if own_s is None else set(np.unique(own_s).tolist())
        what = "energy" if any(scale.is_energy for scale in self._scales.values()) else "mean"
        lengths = " or ".join(map(format_duration, sorted(lengths_s)[:4]))
        how = f"that {stamps}s at its time (`stamps` changes this)"
        notes.append(
            f"Each value is the {what} of the {lengths} "
            f"{'that the file gives it' if recording.stamps_fixed else how}, and its mean power "
            "is placed at the middle."
        )
        return stamps

    def _to_power(self, block: Readings, coverage: Coverage, faults: Counter[str]) -> float:
        """Turn a block of one kind into kW or multipliers around the study. Return its step."""
        first, step_s = block.channels[0], block.usual_step_s()
        scale, names = self._scales.get(first), [self._name(index) for index in block.channels]
        if not scale:
            block.channels = []
            return step_s
        if first in self._registers:
            registers.register_to_power(block, max_gap_s(self._source, step_s), faults)
        elif self._is_mean(first):
            step_s = intervals.to_middles(block, self._stamps, scale.is_energy)
            if (np.diff(block.times_s) <= 0).any():
                raise self._fault("its intervals overlap", "Keep those of one length.", first)
        try:
            if first in self._kw:
                block.values = rescale(block.values, names, scale.unit, self._role, self._account)
            else:
                block.values = block.values * factor(scale.unit)
            coverage.cover(block, step_s, names)
        except InputError as error:
            if first in self._kw:
                raise
            remedy = f"{error.remedy} To do without the vars, give `kvar_column: none`."
            raise InputError(
                error.cause, file=error.file, place=error.place, remedy=remedy
            ) from error
        return step_s

    def _assemble(self, blocks: Sequence[Readings]) -> Profile:
        series, account = self._series, self._account
        of_kw = [block for block in blocks if block.channels and block.channels[0] in self._kw]
        of_kvar = [
            block for block in blocks if block.channels and block.channels[0] not in self._kw
        ]
        times_s = merging.common_times(of_kw, account)
        values = merging.add_up(of_kw, [each.kw for each in series], times_s)
        in_kw = self._source.unit != "peak" and self._scales[min(self._kw)].in_kw
        if self._source.unit == "peak":
            for column in (i for i, each in enumerate(series) if len(each.kw) > 1):
                values[:, column] /= np.abs(values[:, column]).max() or 1
        reactive = None
        if with_kvar := [each for each in series if each.kvar]:
            own_s = merging.common_times(of_kvar, account)
            kvar = merging.add_up(of_kvar, [each.kvar for each in with_kvar], own_s)
            reactive = Profile(tuple(each.name for each in with_kvar), own_s, kvar, in_kw)
        notes, names = tuple(account.sentences(account.notes)), tuple(each.name for each in series)
        return Profile(names, times_s, values, in_kw, notes, reactive, account)
