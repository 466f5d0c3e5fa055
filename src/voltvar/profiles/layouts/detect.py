"""From a file to its layout's reader."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from voltvar.errors import InputError, name_some
from voltvar.inputs.large_table import read_large_table, too_many_rows
from voltvar.inputs.limits import MAX_LARGE_BYTES, MAX_LARGE_ROWS, MAX_TEXT_BYTES
from voltvar.inputs.parquet_table import read_parquet
from voltvar.inputs.table import DELIMITERS, Row, Sheet, Table, is_parquet, split
from voltvar.inputs.text import decode, read_text_noted
from voltvar.inputs.workbook import is_workbook, read_sheet
from voltvar.profiles.account import Account
from voltvar.profiles.layouts import green_button, multipliers, nem12, weather
from voltvar.profiles.layouts.column_roles import is_id_heading
from voltvar.profiles.layouts.series_table import (
    NUMBER,
    STAMP,
    column_kind,
    holds_data,
    is_reading,
    table_of_rows,
    table_of_text,
)
from voltvar.profiles.layouts.tabular import read_tabular
from voltvar.profiles.recording import Recording
from voltvar.profiles.source import ProfileFile

#: A larger file is streamed through Arrow, which is then quicker even with its import.
STREAM_FROM_BYTES = 6 * 2**20
_HEAD_BYTES = 2**20


def read_recording(source: ProfileFile, elements: Collection[str], account: Account) -> Recording:
    """Return the channels of a file in any layout that is known."""
    found = _open(source, account)
    return read_tabular(found, source, elements, account) if isinstance(found, Table) else found


def _open(source: ProfileFile, account: Account) -> Table | Recording:
    path = source.file
    if is_workbook(path):
        return _open_workbook(source, account)
    if source.sheet:
        account.notes.append("It is not a workbook, so `sheet` is not used.")
    if is_parquet(path):
        return read_parquet(path)
    if multipliers.is_binary(path):
        return multipliers.read_binary(path)
    if table := _stream(source):
        return table
    text, notes = read_text_noted(path)
    if green_button.is_green_button(text):
        return green_button.read_green_button(text, account)
    if delimiter := nem12.nem12_delimiter(text):
        return nem12.read_nem12(_rows(text, delimiter), account)
    if weather.is_epw(text):
        return weather.read_epw(_rows(text, ","), account)
    if weather.is_tmy3(text):
        return weather.read_tmy3(_rows(text, ","), account)
    if multipliers.is_script(text):
        return multipliers.read_script(path, text)
    return table_of_text(Sheet.of(path, text, notes), source.decimal)


def _rows(text: str, delimiter: str) -> list[Row]:
    return [split(line, delimiter) for line in text.split("\n")]


def _open_workbook(source: ProfileFile, account: Account) -> Table | Recording:
    rows, name, others = read_sheet(source.file, source.sheet, holds_data)
    account.facts["Sheet"] = name
    if others and not source.sheet:
        account.notes.append(f"The sheet {name} is read, and not {name_some(others)}.")
    if nem12.nem12_delimiter("\n".join(",".join(row) for row in rows[:2])):
        return nem12.read_nem12(rows, account)
    table = table_of_rows(Sheet(source.file, [], None, []), rows, range(1, len(rows) + 1), None)
    table.row_word = f"sheet {name}, row"
    return table


def _stream(source: ProfileFile) -> Table | None:
    """Return a large file's table, unless it is of a kind that only the general reader takes."""
    path = source.file
    size = _size(path)
    if size < STREAM_FROM_BYTES:
        return None
    if size > MAX_LARGE_BYTES:
        raise InputError(
            f"is {size / 2**30:,.1f} GB, above the limit of {MAX_LARGE_BYTES / 2**30:g} GB",
            file=path,
            remedy="Cut it down to the days and meters needed.",
        )
    try:
        with path.open("rb") as stream:
            start = stream.read(_HEAD_BYTES)
        text, notes, encoding = decode(start[: start.rfind(b"\n") + 1], path)
        if encoding.startswith(("utf-16", "utf-32")) or nem12.nem12_delimiter(text):
            return None
        head = table_of_text(Sheet.of(path, text, notes), source.decimal)
        kinds = [column_kind(head, index) for index in range(len(head.names))]
        timed = STAMP in kinds or size > MAX_TEXT_BYTES
        if head.delimiter not in DELIMITERS[:4] or not timed or b"\r\r\n" in start:
            return None
        if size / len(start) * len(head.lines) > 1.5 * MAX_LARGE_ROWS:
            raise too_many_rows(head)
        head.notes[:] = [note for note in head.notes if not note.startswith("The data are on")]
        numeric = {
            i for i, k in enumerate(kinds) if k == NUMBER and not is_id_heading(head.names[i])
        }
        return read_large_table(head, encoding, numeric, source.decimal, is_reading)
    except (InputError, OSError):
        if size > MAX_TEXT_BYTES // 4:
            raise
        return None  # the general reader allows more, or else gives the cause


def _size(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else 0
    except (OSError, ValueError):
        return 0  # reading it as text gives the reason
