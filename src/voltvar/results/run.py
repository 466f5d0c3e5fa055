"""A run folder, opened."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from voltvar.results import tables
from voltvar.results.curtailment import curtailment_by_der
from voltvar.results.device_table import read_devices
from voltvar.results.folder import RunFolder
from voltvar.results.summary import range_of, summarize
from voltvar.rules.ruleset import RuleSet, load_rules


class Run:
    """The results of a run, finished or not. Tables are Arrow tables: try ``.to_pandas()``."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        #: What was run: the content of ``run.json``.
        self.setup: dict[str, Any] = self._folder.read("run.json")

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """``summary.json``, or for a run that was killed before it wrote one, the same figures."""
        if (self._folder / "summary.json").exists():
            return self._folder.read("summary.json")
        return summarize(self._folder, "interrupted")

    @cached_property
    def ders(self) -> pa.Table:
        """One row for each DER and step."""
        return pa.concat_tables(self.der_parts(), promote_options="default")

    def der_parts(self, columns: list[str] | None = None) -> Iterator[pa.Table]:
        """Yield `ders` in pieces of whole steps, for a run that is too large to hold at once."""
        return tables.read_parts(self._folder / "ders.parquet", columns)

    @cached_property
    def feeder(self) -> pa.Table:
        """One row for each step."""
        parts = tables.read_parts(self._folder / "feeder.parquet")
        return pa.concat_tables(parts, promote_options="default")  # a later release may resume one

    @cached_property
    def devices(self) -> pa.Table:
        """Each regulator's and switched capacitor's position, at the start and at each change."""
        return read_devices(self._folder)

    @property
    def range_pu(self) -> tuple[float, float]:
        """The lowest and highest voltage that count as in range."""
        return range_of(self.setup)

    @cached_property
    def nodes(self) -> pa.Table:
        """The lowest and highest value of each monitored voltage."""
        path = self._folder / "nodes.parquet"
        return tables.read_file(path) if path.exists() else tables.NODES.empty_table()

    @cached_property
    def curtailment(self) -> pa.Table | None:
        """One row for each DER: the kWh that it held back, by cause, their share, and its trips.

        It is None for a run of the first release, which did not record them.
        """
        return curtailment_by_der(self._folder)

    @cached_property
    def rules(self) -> list[RuleSet]:
        """Each set of rules that was pushed, in order."""
        files = (self._folder / "rules").glob("[0-9]*.json")
        pushed = [load_rules(path, any_type=True) for path in files]
        return sorted(pushed, key=lambda rules: rules.version)

    @cached_property
    def journal(self) -> list[dict[str, Any]]:
        """The pushes, swaps, trips and warnings, each with its ``kind`` and ``time_s``."""
        return self._folder.journal()


def open_run(path: str | PathLike[str]) -> Run:
    """Open the results of a run, finished or not.

    Args:
        path: The run folder, from this release or an earlier one.

    Raises:
        InputError: It is no run folder, or a later release wrote it.
    """
    return Run(path)
