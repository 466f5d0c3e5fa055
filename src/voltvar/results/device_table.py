"""``devices.parquet``: where each regulator and capacitor stood at the start, and each change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from voltvar.arrays import Floats, Ints
from voltvar.results import tables
from voltvar.results.folder import RunFolder

_ROWS_PER_PART = 20_000


class Course(NamedTuple):
    """One device's rows."""

    times_s: Floats
    positions: Ints

    @property
    def operations(self) -> int:
        return int(abs(np.diff(self.positions)).sum())


def read_devices(folder: RunFolder) -> pa.Table:
    """Return the table. It is empty for a run from before there was one."""
    parts = tables.read_parts(folder / "devices.parquet")
    return pa.concat_tables([tables.DEVICES.empty_table(), *parts])


def courses(table: pa.Table) -> dict[str, Course]:
    """Return each device's rows, by its name."""
    names = table["device"].to_numpy()
    times_s, positions = table["time_s"].to_numpy(), table["position"].to_numpy()
    return {
        name: Course(times_s[names == name], positions[names == name].astype(np.intp))
        for name in dict.fromkeys(names)
    }


class DeviceWriter:
    """Appends the positions that differ from those already in the table."""

    def __init__(self, folder: RunFolder) -> None:
        so_far = courses(read_devices(folder))
        self._last = {name: int(course.positions[-1]) for name, course in so_far.items()}
        self._parts = tables.PartWriter(folder / "devices.parquet", tables.DEVICES, _ROWS_PER_PART)

    def append(self, rows: Iterable[tuple[float, str, int]]) -> None:
        changes = []
        for time_s, device, position in rows:
            if self._last.get(device) != position:
                self._last[device] = position
                changes.append({"time_s": time_s, "device": device, "position": position})
        if changes:
            self._parts.append(pa.Table.from_pylist(changes, tables.DEVICES))
