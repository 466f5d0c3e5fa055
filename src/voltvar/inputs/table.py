"""A table from a user's file, and the splitting of delimited text into rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_TABLE_CELLS
from voltvar.inputs.text import read_text_noted

#: In order of preference: a comma is often part of a number, and a space part of a name.
DELIMITERS = ("\t", ";", "|", ",", "  ", " ")
Row = list[str]


@dataclass
class Table:
    """Columns of equal length. A column is text, unless a typed file gave it as numbers."""

    path: Path
    names: list[str]  # empty where there is no heading
    columns: list[Sequence[str] | Floats]
    lines: Sequence[int]  # of each row, in the file
    delimiter: str | None = None
    around: list[str] = field(default_factory=list)  # the lines above and below
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"
    #: How often each word stood in place of a number, in the columns that have been read.
    words: Counter[str] = field(default_factory=Counter)

    def label(self, index: int) -> str:
        """Return a column's heading, or its number."""
        return self.names[index] or f"column {index + 1}"

    def place(self, row: int, index: int | None = None) -> str:
        """Return where a row or a cell is, for a message."""
        line = f"{self.row_word} {self.lines[row]}"
        return line if index is None else f"{line}, {self.label(index)}"


@dataclass
class Sheet:
    """The lines of a delimited file."""

    path: Path
    lines: list[str]
    declared: str | None  # by Excel's `sep=;` line
    notes: list[str]

    @classmethod
    def read(cls, path: Path) -> Sheet:
        return cls.of(path, *read_text_noted(path))

    @classmethod
    def of(cls, path: Path, text: str, notes: list[str]) -> Sheet:
        if not text.strip():
            raise InputError("is empty", file=path, remedy="Give a table with data in it.")
        if text.lstrip()[:1] in "<{" and re.match(r'\s*(<[?!a-zA-Z]|\{\s*")', text):
            raise InputError("is a web page, XML or JSON", file=path, remedy="Download it as CSV.")
        if text.count("\n") + max(map(text.count, "\t;|,")) > MAX_TABLE_CELLS:
            raise InputError(
                f"has more than the limit of {MAX_TABLE_CELLS:,} cells",
                file=path,
                remedy="Cut it down to the days and columns needed, or save it as Parquet.",
            )
        lines = text.split("\n")
        declared = re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0], re.IGNORECASE)
        if declared:
            lines[0] = ""
        return cls(path, lines, declared[1] if declared else None, notes)

    def rows(self, delimiter: str | None) -> tuple[list[Row], Sequence[int]]:
        """Return every row, and the line on which each starts."""
        if delimiter is None and '"' not in "".join(self.lines):
            return [[line] for line in self.lines], range(1, len(self.lines) + 1)
        if delimiter is None or delimiter[0] == " ":
            return [split(line, delimiter) for line in self.lines], range(1, len(self.lines) + 1)
        reader = csv.reader(self.lines, delimiter=delimiter, skipinitialspace=True, strict=False)
        rows, starts, start = [], [], 1
        try:
            for row in reader:
                # A quoted cell may hold a few line breaks, but not the rest of the file.
                if reader.line_num > start and delimiter.join(row[-1:]).count(delimiter) > 1:
                    raise csv.Error("a quote is never closed")
                if reader.line_num > start:
                    row = split(" ".join(self.lines[start - 1 : reader.line_num]), delimiter)
                rows.append(row)
                starts.append(start)
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"cannot be split into cells: {error}",
                file=self.path,
                place=f"line {start}",
                remedy='Check the quotes (") on that line.',
            ) from error
        return rows, starts


def split(line: str, delimiter: str | None) -> Row:
    """Return the cells of one line. With no delimiter, the line is one cell."""
    if delimiter is None:
        return [line.strip().strip('"')]
    if delimiter == "  ":
        return re.split(r"\s{2,}", line.strip())
    if delimiter == " ":
        line = line.strip()
        if '"' not in line:
            return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def clean(cell: str) -> str:
    """Return a cell's text without padding, or the ``="..."`` that keeps it text in Excel."""
    text = " ".join(cell.replace("\u200b", "").split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def is_blank(row: Row) -> bool:
    """Return whether a row holds nothing."""
    return not "".join(row).strip()


def is_remark(row: Row) -> bool:
    """Return whether a row is a comment or a ruled line."""
    return bool(re.match(r"\s*(#(?![A-Z/]+[!?]?$|N/A|DIV)|//|!|[-=_:]{3,}\s*$)", "".join(row[:1])))


def wrong_width(path: Path, line: int, found: int, expected: int) -> InputError:
    """Return the error for a row whose cells cannot be matched with the columns."""
    return InputError(
        f"has {found} cells where the table has {expected} columns",
        file=path,
        place=f"line {line}",
        remedy="Look for a missing or extra separator. A number with a comma in it needs quotes.",
    )


def is_parquet(path: Path) -> bool:
    """Return whether a path is a Parquet file, whatever its name, or a folder of parts."""
    try:
        if not path.is_file():
            return path.is_dir() and any(path.glob("*.parquet"))
        with path.open("rb") as stream:
            return stream.read(5) == b"PAR1\x15" or path.suffix.lower() == ".parquet"
    except OSError:
        return False  # reading it as text gives the reason
