"""What every layout's reader returns: a file's channels, and a way to read those that are used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from voltvar.arrays import Floats
from voltvar.profiles.channels import Channel
from voltvar.profiles.zones import Place

#: ``dated`` counts from 1970, ``clock`` starts again each day, ``elapsed`` counts on.
TimeKind = Literal["dated", "clock", "elapsed"]
Stamps = Literal["start", "end"]


@dataclass
class Readings:
    """The values of some channels that share their times."""

    channels: list[int]  # in the recording
    times_s: Floats
    values: Floats  # times × channels, with NaN where one is missing
    lines: NDArray[Any]  # of each row in the file, for messages
    offsets_s: NDArray[Any] | None = None  # from UTC, where the file states them
    lengths_s: NDArray[Any] | None = None  # of the intervals, where the file states them
    #: The times of rows that were dropped because the clocks went back.
    repeated_s: Floats = field(default_factory=lambda: np.zeros(0))

    def take(self, rows: NDArray[Any] | slice) -> Readings:
        """Return some of the rows."""
        return replace(
            self,
            times_s=self.times_s[rows],
            values=self.values[rows],
            lines=self.lines[rows],
            offsets_s=None if self.offsets_s is None else self.offsets_s[rows],
            lengths_s=None if self.lengths_s is None else self.lengths_s[rows],
        )

    def usual_step_s(self) -> float:
        """Return the median spacing of rows that are in order."""
        return float(np.median(np.diff(self.times_s)).round(6))


@dataclass
class Recording:
    """A file's channels. Only those that are asked for are read, so the rest may hold anything."""

    channels: list[Channel]
    read: Callable[[Sequence[int]], list[Readings]]
    kind: TimeKind = "dated"
    stamps: Stamps | None = None  # which end of an interval its time marks, if the file says
    stamps_fixed: bool = False  # the layout itself defines the intervals, whatever `stamps` says
    averaged: bool = False  # its powers are means over their intervals
    place: Place = field(default_factory=Place)
    row_word: str = "line"
