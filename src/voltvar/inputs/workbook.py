"""The sheets of an .xlsx workbook as rows of text, to be read like any other table."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from voltvar.errors import InputError, name_some, suggest
from voltvar.inputs.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from voltvar.inputs.paths import fold
from voltvar.inputs.table import Row

_ROWS_TO_JUDGE = 200
_MOST_ROWS = 2**20  # of a sheet in Excel
_TOO_LARGE = "Save the sheet as CSV, which may be far larger."


def is_workbook(path: Path) -> bool:
    """Return whether a file is an .xlsx workbook, whatever its name."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            if stream.read(4) != b"PK\x03\x04":
                return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return path.suffix.lower() in (".xlsx", ".xlsm")  # reading it gives the reason


def read_sheet(
    path: Path, wanted: str | None, holds_data: Callable[[list[Row]], bool]
) -> tuple[list[Row], str, list[str]]:
    """Return a sheet's rows, its name, and the names of the other sheets.

    ``wanted`` is a name or a number from 1. Without it, the sheet is the only visible one whose
    first rows pass ``holds_data``. Dates come as ISO text, and formulas as their saved results.
    """
    try:
        _check_size(path)
        import openpyxl

        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it passes over
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            name = _choose(path, sheets, wanted, holds_data)
            rows = list(_rows(path, sheets[name]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes
        raise InputError(
            f"cannot be read as a workbook: {error}",
            file=path,
            remedy="Close it if it is open. Else save it again as .xlsx, or as CSV.",
        ) from error
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row)) if row else []
    return rows, name, [other for other in sheets if other != name]


def _check_size(path: Path) -> None:
    """The archive's directory states each part's size, and no more than that is ever unpacked."""
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"unpacks to {size / 2**20:,.0f} MB, above the limit of "
            f"{MAX_WORKBOOK_BYTES // 2**20} MB for a workbook",
            file=path,
            remedy=_TOO_LARGE,
        )


def _choose(
    path: Path, sheets: dict[str, Any], wanted: str | None, holds_data: Callable[[list[Row]], bool]
) -> str:
    names = list(sheets)
    if wanted is not None:
        named = [name for name in names if fold(name.strip()) == fold(wanted.strip())]
        if not named and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            named = [names[int(wanted) - 1]]
        if not named:
            raise InputError(f"has no sheet '{wanted}'", file=path, remedy=suggest(wanted, names))
        return named[0]
    names = [name for name in names if sheets[name].sheet_state == "visible"] or names
    if len(names) > 1:
        heads = {name: list(islice(_rows(path, sheets[name]), _ROWS_TO_JUDGE)) for name in names}
        names = [name for name in names if holds_data(heads[name])] or names
    if len(names) > 1:
        raise InputError(
            "it is not clear which sheet to read",
            file=path,
            remedy=f"Pick one with `sheet`: {name_some(map(repr, names), 12)}.",
        )
    return names[0]


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # many writers state the wrong size
    width = 0
    for count, cells in enumerate(sheet.iter_rows(), start=1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        width = max(width, len(cells))
        if count > _MOST_ROWS or (cells and count * width > MAX_WORKBOOK_CELLS):
            raise InputError(
                f"has more than the limit of {MAX_WORKBOOK_CELLS:,} cells in a sheet",
                file=path,
                place=sheet.title,
                remedy=_TOO_LARGE,
            )
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 1, 2):
        value -= datetime.datetime(1899, 12, 31)  # 24:00, which a spreadsheet holds as day 1
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(_tidy_seconds(value.total_seconds()), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.datetime):
        fraction = datetime.timedelta(seconds=_tidy_seconds(value.microsecond / 1e6))
        return str(value.replace(microsecond=0) + fraction)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    text = f"{value * 100:.15g}" if percent else repr(value).removesuffix(".0")
    if re.search(r"\.\d{3}$", text):
        text += "0"  # so that a true number's point is never taken for a thousands mark
    return text + "%" * percent


def _tidy_seconds(seconds: float) -> float:
    """Times that were filled down as sums of fractions of a day drift by some milliseconds."""
    return round(seconds) if abs(seconds - round(seconds)) < 0.02 else seconds
