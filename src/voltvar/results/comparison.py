"""A comparison folder: one study under each rule type, with a run folder for each."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from voltvar.errors import InputError, suggest
from voltvar.files import write_json
from voltvar.results.csv_file import write_csv
from voltvar.results.folder import read_versioned
from voltvar.results.run import Run

COMPARISON_FORMAT = 1
ENTRIES = ("comparison.json", "comparison.csv", "report.html", "study.yaml", "runs", "logs")
#: The figures that a row takes from its run's summary.
RUN_FIGURES = (
    "cost", "v_min_pu", "v_max_pu", "minutes_out_of_range", "kvarh", "loss_kwh", "curtailed_kwh",
    "tap_operations", "unconverged_steps",
)  # fmt: skip
#: More of them. These come last, since the first release's tables end before them.
EQUIPMENT_FIGURES = ("capacitor_operations", "max_loading_pu", "worst_curtailed_share", "trips")
_COLUMNS = (
    "rule", "var_weight", "status", *RUN_FIGURES, "settles", "settling_s", "error",
    *EQUIPMENT_FIGURES,
)  # fmt: skip
#: The rows with no vars that a study with designed controls also has.
OWN_CONTROLS, CONTROLS_ONLY = "own_controls", "controls_only"


class Comparison:
    """The results of `compare`. A row whose ``status`` is not ``completed`` has no figures."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        #: ``comparison.json``. ``results`` and ``sweep`` map each row's name to its figures.
        self.summary: dict[str, Any] = read_versioned(
            self.path / "comparison.json", COMPARISON_FORMAT
        )

    def __repr__(self) -> str:
        return f"Comparison({str(self.path)!r})"

    @property
    def rows(self) -> dict[str, dict[str, Any]]:
        """Every row by name, with those of the sweep last."""
        return {**self.summary["results"], **self.summary["sweep"]}

    @cached_property
    def table(self) -> pa.Table:
        """The rows as ``comparison.csv`` has them. Try ``.to_pandas()``."""
        columns = {key: [row.get(key) for row in self.rows.values()] for key in _COLUMNS}
        return pa.table({"name": list(self.rows), **columns})

    def run(self, name: str) -> Run:
        """Open one row's run folder."""
        if name not in self.rows:
            raise InputError(
                f"there is no row '{name}'", file=self.path, remedy=suggest(name, self.rows)
            )
        return Run(self.path / "runs" / name)


def empty_row(rule: str | None, var_weight: float | None) -> dict[str, Any]:
    known = {"rule": rule, "var_weight": var_weight, "status": "unfinished"}
    return {**dict.fromkeys(_COLUMNS), **known}


def write_comparison(folder: Path, summary: Mapping[str, Any]) -> Comparison:
    write_json(folder / "comparison.json", {"format": COMPARISON_FORMAT, **summary})
    comparison = Comparison(folder)
    rows = ([name, *(row[key] for key in _COLUMNS)] for name, row in comparison.rows.items())
    write_csv(folder / "comparison.csv", ("name", *_COLUMNS), rows)
    return comparison
