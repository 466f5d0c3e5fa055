"""A Parquet file as a `Table`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.coded import Coded
from voltvar.inputs.limits import MAX_PARQUET_CELLS
from voltvar.inputs.table import Table


def read_parquet(path: Path) -> Table:
    """Return a file's or a folder's table. Times come as text, to be read like any others."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        parts = sorted(path.glob("*.parquet")) if path.is_dir() else [path]
        cells = sum(m.num_rows * m.num_columns for m in map(pq.read_metadata, parts))
        if not 0 < cells <= MAX_PARQUET_CELLS:
            raise InputError(
                f"has {cells:,} cells",
                file=path,
                remedy=f"Give a table with data, and at most {MAX_PARQUET_CELLS:,} cells.",
            )
        tables = []
        for part in parts:
            with pq.ParquetFile(part) as file:
                tables.append(file.read())
        table = pa.concat_tables(tables)
        columns = [_column(column) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"cannot be read as Parquet: {error}", file=path, remedy="Write the file again."
        ) from error
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    return Table(path, names, columns, range(1, table.num_rows + 1), row_word="row")


def _column(column: Any) -> Sequence[str] | Floats:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values = np.asarray(column.cast(pa.float64(), safe=False).to_numpy(), dtype=np.float64)
        if not (pa.types.is_integer(kind) and (values > 2**53).any()):  # else ids would merge
            return values
    if pa.types.is_nested(kind) or pa.types.is_null(kind):
        return [""] * len(column)
    if pa.types.is_dictionary(kind):
        column = column.cast(kind.value_type)
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return Coded(np.array(encoded.indices), _texts(encoded.dictionary)).map(str)


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_duration(kind):
        spans = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return [f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}" for s in spans]
    if pa.types.is_timestamp(kind) and kind.tz:
        # Arrow's own zones need a database that Windows lacks, and old releases know no offsets.
        times = column.cast(pa.timestamp("us", kind.tz), safe=False).to_pylist()
        return [time.isoformat(" ") if time else "" for time in times]
    return [cell or "" for cell in column.cast(pa.string()).to_pylist()]
