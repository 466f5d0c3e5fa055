"""A validation folder: the linear models against OpenDSS."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from voltvar.files import write_json
from voltvar.results import tables
from voltvar.results.csv_file import write_csv
from voltvar.results.folder import read_versioned

VALIDATION_FORMAT = 1
MODELS = ("flat", "operating")
CASES = ("no_control", "designed")
_TABLES = ("nodes", "scenarios", "step_response")
ENTRIES = (
    "validation.json",
    "report.html",
    *(f"{name}.{kind}" for name in _TABLES for kind in ("parquet", "csv")),
)


class Validation:
    """The results of `validate`. An error is the linear model's voltage less OpenDSS's, in pu.

    The tolerance applies to ``operating`` in the case ``designed``, which is how the designer uses
    it: for what the vars add to each scenario's own voltages.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        #: ``validation.json``: ``title``, ``scenarios`` (a count), ``models``, ``step``,
        #: ``tolerance_pu``, ``passed``, ``profiles``, ``map``, ``warnings`` and ``notes``.
        #: Each of ``models`` has ``max_error_pu``, ``mean_error_pu``, ``cost_linear`` and
        #: ``cost_nonlinear`` for the designed rules, the same under ``no_control``, its error
        #: ``by_phase`` and its ``worst`` places. ``step`` has ``description``, ``max_error_pu``
        #: and ``settling_s``. ``margin`` has ``stable_times``, ``proven_times`` and
        #: ``description``: by what factor the grid's impedance may grow.
        self.summary: dict[str, Any] = read_versioned(
            self.path / "validation.json", VALIDATION_FORMAT
        )

    def __repr__(self) -> str:
        return f"Validation({str(self.path)!r})"

    @cached_property
    def nodes(self) -> pa.Table:
        """By ``model``, ``case`` and ``node``: ``bus``, ``phase``, ``max_error_pu``,
        ``mean_error_pu`` (both absolute) and ``bias_pu``."""
        return tables.read_file(self.path / "nodes.parquet")

    @cached_property
    def scenarios(self) -> pa.Table:
        """By ``model``, ``case`` and ``time_s``: ``solar_kw``, ``abs_kvar``, ``max_error_pu``,
        ``mean_error_pu``, ``cost_linear`` and ``cost_nonlinear``."""
        return tables.read_file(self.path / "scenarios.parquet")

    @cached_property
    def step_response(self) -> pa.Table:
        """By ``time_s`` from the step and ``der``: ``v_pu``, ``emulated_v_pu``, ``q_kvar`` and
        ``emulated_q_kvar``."""
        return tables.read_file(self.path / "step_response.parquet")


def write_validation(
    folder: Path, summary: Mapping[str, Any], content: Mapping[str, pa.Table]
) -> Validation:
    for name in _TABLES:
        table = content[name].replace_schema_metadata({"voltvar_format": str(VALIDATION_FORMAT)})
        tables.write_table(table, folder / f"{name}.parquet")
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        write_csv(folder / f"{name}.csv", table.column_names, rows)
    write_json(folder / "validation.json", {"format": VALIDATION_FORMAT, **summary})
    return Validation(folder)
