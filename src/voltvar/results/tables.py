"""The tables of a run folder: their columns, and folders of Parquet parts that survive a crash."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from voltvar.files import replacing
from voltvar.results.folder import RUN_FORMAT

_FORMAT = {"voltvar_format": str(RUN_FORMAT)}


def _schema(**others: pa.DataType | None) -> pa.Schema:
    return pa.schema([(k, v or pa.float64()) for k, v in others.items()], metadata=_FORMAT)


DERS = _schema(
    time_s=None, der=pa.string(), v_pu=None, p_kw=None, q_set_kvar=None, q_kvar=None,
    rule=pa.string(), rules_version=pa.int32(), beta=None, v_seen_pu=None, measured=pa.bool_(),
    guard_gain=None,
)  # fmt: skip
FEEDER = _schema(
    time_s=None, cost=None, v_min_pu=None, v_max_pu=None, head_kw=None, head_kvar=None,
    loss_kw=None, converged=pa.bool_(), abs_kvar=None, curtailed_kw=None,
    tap_operations=pa.int32(), lateness_ms=None, late=pa.bool_(),
    max_loading_pu=None, most_loaded=pa.string(), settled=pa.bool_(),
)  # fmt: skip
DEVICES = _schema(time_s=None, device=pa.string(), position=pa.int32())
CURTAILMENT = _schema(
    time_s=None, der=pa.string(), ride_through_kw=None, volt_watt_kw=None, rule_kw=None,
    vars_kw=None,
)  # fmt: skip
NODES = _schema(node=pa.string(), bus=pa.string(), v_min_pu=None, v_max_pu=None)


def write_table(table: pa.Table, path: Path) -> None:
    repeating = ["der", "rule", "time_s", "rules_version"]
    with replacing(path) as scratch, scratch.open("wb") as file:
        pq.write_table(table, file, use_dictionary=repeating, write_statistics=["time_s"])


def read_file(path: Path, columns: list[str] | None = None) -> pa.Table:
    with path.open("rb") as file:
        return pq.ParquetFile(file).read(columns=columns, use_threads=False)


def part_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("part-*.parquet"))


def read_parts(folder: Path, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Yield a table piece by piece, in time order. A piece holds whole steps."""
    for path in part_files(folder):
        yield read_file(path, columns)


def last_time_s(folder: Path) -> float | None:
    for path in reversed(part_files(folder)):
        times = read_file(path, ["time_s"])["time_s"]
        if len(times):
            return float(times[-1].as_py())
    return None


def cut_from(folder: Path, time_s: float) -> None:
    """Remove the rows from a time on. Stopping halfway leaves no gap."""
    for index, path in reversed(list(enumerate(part_files(folder)))):
        table = read_file(path)
        kept = table.filter(pc.less(table["time_s"], time_s))
        if not len(kept) and index:
            path.unlink()
            continue
        if len(kept) < len(table):
            write_table(kept, path)
        return


class PartWriter:
    """Appends to a folder of parts. The last part is replaced whole until it is full.

    So every row is on disk within a flush, the folder always opens, and memory stays flat.
    """

    def __init__(self, folder: Path, schema: pa.Schema, rows_per_part: int) -> None:
        self._folder, self._rows_per_part = folder, rows_per_part
        self._empty = self._open = schema.empty_table()
        folder.mkdir(exist_ok=True)
        self._number = len(part_files(folder))
        if not self._number:
            self.append(self._empty)

    def append(self, table: pa.Table) -> None:
        self._open = pa.concat_tables([self._open, table]).combine_chunks()
        try:
            self._write()
        except PermissionError:  # on Windows, a reader has the part open: start the next one
            self._open, self._number = table, self._number + 1
            self._write()
        if len(self._open) >= self._rows_per_part:
            self._open, self._number = self._empty, self._number + 1

    def _write(self) -> None:
        write_table(self._open, self._folder / f"part-{self._number:06d}.parquet")
