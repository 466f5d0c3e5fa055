"""A table of DERs, one to a row, with the keys of a DER as its columns."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
from pathlib import Path

import numpy as np

from voltvar.errors import InputError, name_some
from voltvar.inputs.cells import is_missing, read_numbers, split_unit
from voltvar.inputs.limits import MAX_DERS
from voltvar.inputs.parquet_table import read_parquet
from voltvar.inputs.quantities import Section
from voltvar.inputs.table import (
    DELIMITERS,
    Row,
    Sheet,
    Table,
    clean,
    is_blank,
    is_parquet,
    is_remark,
    split,
    wrong_width,
)
from voltvar.study.schema import Der, Ders
from voltvar.study.validation import validate
from voltvar.study.yaml_file import PlacedDict, PlacedList

_KEYS = [field.alias or name for name, field in Der.model_fields.items() if name != "settings"]
_TEXT_KEYS = (
    *("name", "bus", "element", "rule", "priority", "restart", "response_s", "push_delay"),
    *("volt_watt", "night_vars", "ride_through", "guard"),
)
_SPELLINGS = {key.replace("_", ""): key for key in _KEYS} | {
    "der": "name",
    "dername": "name",
    "bus1": "bus",
    "busname": "bus",
    "pmpp": "kw",
    "maxkvar": "kvar_max",
    "kvarmaxabs": "kvar_absorb_max",
}
_UNITS = {"kw": "kw", "kva": "kva", "kvar_max": "kvar", "kvar_absorb_max": "kvar"}
#: A word that gives away a misspelt heading.
_HINTS = _UNITS | {"kvar_absorb_max": "absorb"}
_HEADER_LINES = 100


class _DerTable(Section):
    ders: Ders


def read_der_table(path: Path) -> tuple[list[dict[str, object]], list[str]]:
    """Return a table's checked DERs as a study would list them, and what was inferred."""
    table = read_parquet(path) if is_parquet(path) else _read_delimited(path)
    if not 0 < len(table.lines) <= MAX_DERS:
        raise InputError(
            f"lists {len(table.lines):,} DERs", file=path, remedy=f"List from 1 to {MAX_DERS:,}."
        )
    indices = _match_columns(table)
    values: dict[str, list[object]] = {
        key: [_text(key, cell) for cell in table.columns[index]]
        for key, index in indices.items()
        if key in _TEXT_KEYS
    }
    numeric = {key: index for key, index in indices.items() if key not in _TEXT_KEYS}
    columns = list(table.columns)
    for key, index in numeric.items():
        if key in _UNITS and not isinstance(columns[index], np.ndarray):
            parts = {cell: split_unit(clean(cell)) for cell in columns[index]}
            bare = {cell: number for cell, (number, unit) in parts.items() if unit == _UNITS[key]}
            columns[index] = [bare.get(cell, clean(cell)) for cell in columns[index]]
    remedy = "Write it without a thousands separator, or with another number of decimals."
    numbers = read_numbers(
        dataclasses.replace(table, columns=columns), list(numeric.values()), None, remedy
    )
    for key, column in zip(numeric, numbers.T.tolist(), strict=True):
        values[key] = [None if math.isnan(number) else number for number in column]
    ders = PlacedList(
        {key: column[row] for key, column in values.items() if column[row] is not None}
        for row in range(len(table.lines))
    )
    ders.places = {row: table.place(row) for row in range(len(ders))}
    validate(_DerTable, PlacedDict({"ders": ders}), path)
    return list(ders), table.notes


def _text(key: str, cell: str | float) -> str | None:
    if not isinstance(cell, str):
        return None if math.isnan(cell) else f"{cell:.15g}"
    text = clean(cell)
    # `none` is a rule type, and NA may be a name or a bus.
    if not text or (is_missing(text) and key not in ("name", "bus") and text.lower() != "none"):
        return None
    if key in ("bus", "response_s") and re.fullmatch(r"\d+,\d+", text):
        return text.replace(",", ".")  # a spreadsheet took 675.1 for a number
    return text.removeprefix("'") if key == "bus" else text


def _key(heading: str) -> str | None:
    text = re.sub(r"[(\[](kw|kva|kvar|s|pu)[)\]]$", "", clean(heading).lower()) or heading.lower()
    return _SPELLINGS.get(re.sub(r"[\W_]", "", text))


def _match_columns(table: Table) -> dict[str, int]:
    indices: dict[str, int] = {}
    others = []
    for index, heading in enumerate(table.names):
        key = _key(heading)
        if key in indices:
            raise InputError(f"has two `{key}` columns", file=table.path, remedy="Keep one.")
        if key:
            indices[key] = index
        elif heading or any(str(cell).strip() for cell in table.columns[index]):
            others.append(table.label(index))
    if "name" not in indices:
        raise _no_header(table.path)
    # A misspelt column would leave its DERs on a default, so only unrelated ones are passed over.
    absent = [key for key in _KEYS if key not in indices]
    for heading in others:
        words = re.findall(r"[a-z]+", heading.lower())
        near = difflib.get_close_matches("_".join(words), absent, n=1, cutoff=0.72) or [
            key for key in absent if _HINTS.get(key, key) in words
        ]
        if near:
            raise InputError(
                f"unknown column '{heading}'",
                file=table.path,
                remedy=f"Did you mean '{near[0]}'? If it is something else, rename or remove it.",
            )
    if others:
        table.notes.append(f"{table.path.name}: these columns are not used: {name_some(others)}.")
    return indices


def _no_header(path: Path) -> InputError:
    return InputError(
        "has no heading row with a `name` column",
        file=path,
        remedy="Start the table with a row like: name,bus,kw,kva,kvar_max",
    )


def _read_delimited(path: Path) -> Table:
    sheet = Sheet.read(path)

    def known(row: Row) -> int:
        keys = set(map(_key, row)) - {None}
        return len(keys) if "name" in keys else 0

    def most_known(delimiter: str) -> int:
        return max(known(split(line[:5000], delimiter)) for line in sheet.lines[:_HEADER_LINES])

    delimiter = sheet.declared or max(DELIMITERS, key=most_known)
    rows, lines = sheet.rows(delimiter)
    top = max(range(min(len(rows), _HEADER_LINES)), key=lambda row: known(rows[row]))
    if not known(rows[top]):
        raise _no_header(path)
    names = [clean(cell) for cell in rows[top]]
    body = [
        (line, row)
        for line, row in zip(lines[top + 1 :], rows[top + 1 :], strict=True)
        if not is_blank(row) and not is_remark(row) and row != rows[top]
    ]
    while body and _is_footer(body[-1][1], names):
        sheet.notes.append(f"{path.name}: line {body.pop()[0]} is a footer and is not used.")
    if body and all(
        re.fullmatch(r"[(\[]?(kw|kva|kvar|s|pu|-)?[)\]]?", c.strip().lower()) for c in body[0][1]
    ):
        del body[0]  # a row of units
    for line, row in body:
        # Where spaces separate the cells, an empty one cannot be seen.
        if not is_blank(row[len(names) :]) or (delimiter[0] == " " and len(row) < len(names)):
            raise wrong_width(path, line, len(row), len(names))
    columns = [[row[i] if i < len(row) else "" for _, row in body] for i in range(len(names))]
    return Table(path, names, [*columns], [line for line, _ in body], delimiter, notes=sheet.notes)


def _is_footer(row: Row, names: list[str]) -> bool:
    """A total, or a sentence alone in the first cell. A lone word may be a DER of the model."""
    first = clean(row[0]).lower()
    if first.rstrip(":") in ("total", "totals", "sum", "grand total"):
        return not any(
            _key(name) == "bus" and cell.strip() for name, cell in zip(names, row, strict=False)
        )
    return len(names) > 1 and is_blank(row[1:]) and bool(re.search(r"[:()©]| .* ", first))
