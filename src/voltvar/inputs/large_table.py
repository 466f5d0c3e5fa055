"""The rows of a large delimited file, streamed through Arrow into compact columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.cells import Decimal, proven_mark, read_numbers
from voltvar.inputs.coded import Coded
from voltvar.inputs.limits import MAX_DISTINCT_CELLS, MAX_LARGE_CELLS, MAX_LARGE_ROWS
from voltvar.inputs.table import Row, Table, split, wrong_width

_BLOCK_BYTES = 4 * 2**20
_MANY_DISTINCT = 30_000  # in one block: more than any column of ids has
_REMEDY = "Cut it down to the days, meters and columns needed."


def read_large_table(
    head: Table,
    encoding: str,
    numeric: Collection[int],
    decimal: Decimal | None,
    is_data: Callable[[Row], bool],
) -> Table:
    """Return the whole of a table whose first rows are ``head``.

    Columns in ``numeric`` may come back as numbers, and the others are `Coded`. A line of another
    width is an error if it passes ``is_data``, and is otherwise kept in ``around``.
    """
    import pyarrow as pa
    from pyarrow import csv

    names, first_line = [str(index) for index in range(len(head.names))], head.lines[0]
    odd: list[tuple[int, Row]] = []

    def on_odd_line(line: Any) -> str:
        odd.append((line.number, split(line.text, head.delimiter)))
        return "error" if len(odd) > 100_000 or is_data(odd[-1][1]) else "skip"

    columns = [_Column(head, i, i in numeric, decimal) for i in range(len(names))]
    dropped, rows = [], 0
    try:
        with pa.OSFile(str(head.path)) as stream:
            batches = csv.open_csv(
                stream,
                csv.ReadOptions(
                    column_names=names,
                    skip_rows=first_line - 1,
                    block_size=_BLOCK_BYTES * (1 + min(len(names) // 50, 15)),
                    use_threads=False,
                    encoding=encoding,
                ),
                csv.ParseOptions(
                    delimiter=head.delimiter,
                    ignore_empty_lines=False,
                    invalid_row_handler=on_odd_line,
                ),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            for batch in batches:
                stray = _stray_rows(batch, head, is_data)
                dropped.append(rows + stray)
                rows += batch.num_rows
                if rows > MAX_LARGE_ROWS or rows * len(names) > MAX_LARGE_CELLS:
                    raise too_many_rows(head)
                if len(stray):
                    batch = batch.take(np.delete(np.arange(batch.num_rows), stray))
                for column, cells in zip(columns, batch.columns, strict=True):
                    column.add(cells)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if odd and is_data(odd[-1][1]):
            raise wrong_width(head.path, odd[-1][0], len(odd[-1][1]), len(names)) from error
        raise InputError(
            f"cannot be split into cells: {str(error)[:200]}",
            file=head.path,
            remedy='Save it as UTF-8, and check its quotes (").',
        ) from error
    lines: Any = range(first_line, first_line + rows + len(odd))
    if odd or any(map(len, dropped)):
        lines = np.arange(lines.start, lines.stop, dtype=np.int32)
        lines = np.delete(lines, [line - first_line for line, _ in odd])
        lines = np.delete(lines, np.concatenate(dropped))
    around = head.around + [" ".join(row) for _, row in odd[:2000]]
    table = replace(head, columns=[], lines=lines, around=around)
    for column in columns:
        table.columns.append(column.finish(table))
        pa.default_memory_pool().release_unused()
    return table


def too_many_rows(table: Table) -> InputError:
    """Return the error for a table past the limits of one that is streamed."""
    cause = f"has more than the limit of {MAX_LARGE_ROWS:,} rows or {MAX_LARGE_CELLS:,} cells"
    return InputError(cause, file=table.path, remedy=_REMEDY)


def _stray_rows(batch: Any, head: Table, is_data: Callable[[Row], bool]) -> Any:
    """Return the blank rows, remarks, totals and repeated headings that have the table's width."""
    import pyarrow.compute as pc

    first = batch.column(0)
    odd = pc.or_(pc.equal(pc.binary_length(first), 0), pc.starts_with(first, "#"))
    for word in {head.names[0], "\ufeff" + head.names[0], "Total", "TOTAL", "Sum", "Summe"}:
        odd = pc.or_(odd, pc.equal(first, word))
    found = pc.indices_nonzero(odd).to_numpy().astype(np.intp)
    rows = batch.take(found).to_pylist() if len(found) else []
    return found[np.array([not is_data(list(row.values())) for row in rows], dtype=bool)]


class _Column:
    """Gathers blocks of cells: as numbers if the first block leaves no doubt, else as codes."""

    def __init__(self, head: Table, index: int, numeric: bool, decimal: Decimal | None) -> None:
        self._head, self._index, self._numeric, self._decimal = head, index, numeric, decimal
        self._mark: Decimal | None = None
        self._parts: list[Any] = []
        self._unusual: list[tuple[Any, Any]] = []  # the rows and the cells that are not plain
        self._rows = self._distinct = 0

    def add(self, cells: Any) -> None:
        if not self._rows and self._numeric:
            self._mark = self._certain_mark(cells.unique())
        if self._mark:
            self._parts.append(self._numbers(cells))
        else:
            self._parts.append(cells.dictionary_encode())
            self._distinct += len(self._parts[-1].dictionary)
            if self._distinct > MAX_DISTINCT_CELLS:
                self._unify()
        self._rows += len(cells)

    def _certain_mark(self, distinct: Any) -> Decimal | None:
        texts = [text.strip() for text in distinct[:200].to_pylist()]
        if any(re.search(r"\d\s*[%kKMwW]", text) for text in texts):
            return None  # units are taken from the cells later
        if any("." in text or "," in text for text in texts):
            return self._decimal or proven_mark(texts)
        counts = len(distinct) > _MANY_DISTINCT and max(map(len, texts)) < 12
        return (self._decimal or "point") if counts else None

    def _numbers(self, cells: Any) -> Floats:
        import pyarrow as pa
        import pyarrow.compute as pc

        plain = cells
        if self._mark == "comma":  # a point must not pass for the decimal mark
            plain = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        try:
            values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            plain = pc.ascii_trim_whitespace(plain)
            fits = pc.match_substring_regex(plain, r"^-?\d+(\.\d*)?([eE][-+]?\d+)?$")
            values = pc.if_else(fits, plain, "inf").cast(pa.float64()).to_numpy()
        if len(rows := np.flatnonzero(np.isinf(values))):
            self._unusual.append((self._rows + rows, cells.take(rows).dictionary_encode()))
        return np.asarray(values, dtype=np.float64)

    def _unify(self) -> None:
        import pyarrow as pa

        whole = pa.chunked_array(self._parts).unify_dictionaries()
        self._parts, self._distinct = list(whole.chunks), 0
        if len(self._parts[0].dictionary) > MAX_DISTINCT_CELLS:
            raise InputError(
                f"has more than the limit of {MAX_DISTINCT_CELLS:,} different cells",
                file=self._head.path,
                place=self._head.label(self._index),
                remedy=_REMEDY,
            )
        self._parts = [pa.concat_arrays(self._parts)]

    def finish(self, table: Table) -> Sequence[str] | Floats:
        if not self._mark:
            self._unify()
            return as_coded(self._parts.pop())
        values: Floats = np.concatenate(self._parts)
        self._parts.clear()
        if self._unusual:
            rows = np.concatenate([rows for rows, _ in self._unusual])
            self._parts = [cells for _, cells in self._unusual]
            self._unify()
            lines: Any = np.asarray(table.lines[0] + rows)
            if isinstance(table.lines, np.ndarray):
                lines = table.lines[rows]
            name, cells = table.label(self._index), as_coded(self._parts.pop())
            few = replace(table, names=[name], columns=[cells], lines=lines)
            values[rows] = read_numbers(few, [0], self._mark, "", words_are_gaps=True)[:, 0]
        return values


def as_coded(encoded: Any) -> Coded:
    """Return an Arrow dictionary array of text, with no nulls, as a column."""
    return Coded(np.array(encoded.indices), encoded.dictionary.to_pylist())
