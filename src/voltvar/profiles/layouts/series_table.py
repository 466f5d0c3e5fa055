"""Finding the rows of data in a file, among titles, headings, units and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from voltvar.errors import InputError
from voltvar.inputs.cells import Decimal, is_missing, is_number, split_unit
from voltvar.inputs.coded import Coded
from voltvar.inputs.table import (
    DELIMITERS,
    Row,
    Sheet,
    Table,
    clean,
    is_blank,
    is_remark,
    split,
    wrong_width,
)
from voltvar.profiles.headings import prefix_power, unit_in, without_unit
from voltvar.profiles.stamps import looks_like_stamp

DECIMAL_REMEDY = "Say which with `decimal: comma` or `decimal: point`."
NUMBER, STAMP, TEXT, EMPTY = "n", "s", "t", "-"

_Item = TypeVar("_Item")
_SAMPLE = 60  # rows to judge by, or fewer in a table of more than _WIDE columns
_WIDE = 20
# A broken value, such as #DIV/0! or "ca. 0.3", must not pass for a heading or a footer.
_BROKEN_VALUE = re.compile(
    r"#[A-Z][A-Z0-9/]+[!?]?|[-+]?(?i:inf|infinity)|(\S+ )?[~<>]?\d*[.,]\d+\*?"
)
_EPOCH = re.compile(r"\s*1\d{9}(?:\d{3})?(?:\.\d+)?\s*")
_MOST_DATED_REMARKS = 5  # such as the day and the size of the peak
_MOST_AROUND = 2000  # lines above or below the data


def table_of_text(sheet: Sheet, decimal: Decimal | None = None) -> Table:
    """Return the table in delimited text whose rows are mostly numbers and times."""
    delimiter = sheet.declared or _delimiter(sheet, decimal)
    return table_of_rows(sheet, *sheet.rows(delimiter), delimiter)


def holds_data(rows: list[Row]) -> bool:
    """Return whether rows make a series, rather than a cover sheet, a legend or a summary."""
    shape = _usual_shape(rows) if rows else ""
    count = sum(_fits(row, shape) for row in rows) if shape else 0
    return count * shape.count(NUMBER) >= 12 or (count > 1 and STAMP in shape)


def is_reading(row: Row) -> bool:
    """Return whether a row has a time and a number, whatever else it has."""
    kinds = set(map(kind_of, row[:12]))
    timed = STAMP in kinds or (len(row) > 2 and any(map(_EPOCH.fullmatch, row[:12])))
    return timed and NUMBER in kinds and not is_remark(row)


def table_of_rows(
    sheet: Sheet, rows: list[Row], lines: Sequence[int], delimiter: str | None
) -> Table:
    """Return the table among a file's rows. ``lines`` are where they start."""
    path = sheet.path
    shape = _usual_shape(rows) if rows else ""
    fitting = (i for i, row in enumerate(rows[:_MOST_AROUND]) if _fits(row, shape))
    first = next(fitting, None) if shape else None
    if first is None:
        raise InputError("has no rows of numbers", file=path, remedy="Give a table of values.")
    last = next(i for i in reversed(range(len(rows))) if _fits(rows[i], shape))
    while first and rows[first - 1] and _BROKEN_VALUE.fullmatch(rows[first - 1][0].strip()):
        first -= 1
    above = sheet.lines[lines[first - 1] - 1] if first and sheet.lines else ""
    if shape == NUMBER and above.strip() == '""':
        raise InputError(  # pandas writes a missing value so, and the csv module a blank row
            "is an empty cell, which could be a missing first value or nothing",
            file=path,
            place=f"line {lines[first - 1]}",
            remedy="Remove the line, or write NaN on it if a value is missing.",
        )
    names, top, first = _heading(rows, first, shape)
    outside = [*range(top), *range(last + 1, min(last + _MOST_AROUND, len(rows)))]
    around = [" ".join(rows[i]).strip() for i in outside if not is_blank(rows[i])]
    lost = [i for i in outside if is_reading(rows[i])]
    if len(lost) > _MOST_DATED_REMARKS:
        raise InputError(
            f"starts {len(lost)} rows of readings that are laid out unlike those from "
            f"{'line' if sheet.lines else 'row'} {lines[first]}",
            file=path,
            place=f"line {lines[lost[0]]}",
            remedy="Keep one table in the file.",
        )
    if around:
        sheet.notes.append(
            f"The data are on lines {lines[first]} to {lines[last]}; "
            f"{len(around)} other line{'s are' if len(around) > 1 else ' is'} not data."
        )
    body, lines = rows[first : last + 1], lines[first : last + 1]
    width = len(names) or max(len(shape), _filled(body[0]))
    needed = len(shape.rstrip(TEXT + EMPTY))
    body, lines = _only_data(body, lines, rows[top] if names else [])
    for position in [i for i, row in enumerate(body) if len(row) != width]:
        row = body[position]
        if len(row) < needed or not is_blank(row[width:]):
            raise wrong_width(path, lines[position], len(row), width)
        body[position] = (row + [""] * width)[:width]
    columns = [[row[index] for row in body] for index in range(width)]
    around += _keyed_values(rows[:top])
    return Table(path, names or [""] * width, [*columns], lines, delimiter, around, sheet.notes)


def _keyed_values(rows: list[Row]) -> list[str]:
    """Return a preamble's row of keys over a row of values as lines like ``Time Zone: -7``."""
    return [
        f"{key.strip()}: {value.strip()}"
        for keys, values in pairwise(rows[:20])
        if _filled(keys) > 2 and not any(map(is_number, keys)) and any(map(is_number, values))
        for key, value in zip(keys, values, strict=False)
    ]


def move_units_to_headings(table: Table) -> None:
    """Turn cells like ``4.5 kW`` into numbers under a heading with the unit."""
    for index, cells in enumerate(table.columns):
        if isinstance(cells, np.ndarray):
            continue
        found = next(filter(None, (split_unit(cell)[1] for cell in spread(cells, 5))), None)
        unit = unit_in(table.names[index]) or found
        if found and unit:
            table.columns[index] = Coded.of(cells).map(partial(_in_unit, unit))
            table.names[index] = f"{without_unit(table.names[index])} ({unit})".strip()


def _in_unit(unit: str, cell: str) -> str:
    """A cell in a unit of another kind keeps it, and is then refused as a number."""
    number, own = split_unit(cell)
    if own == unit or not own or own.lstrip("km") != unit.lstrip("km"):
        return number if own == unit else cell
    return f"{number}e{prefix_power(own) - prefix_power(unit)}"


def spread(items: Sequence[_Item], count: int = _SAMPLE) -> Sequence[_Item]:
    """Return about ``count`` items from all over a sequence."""
    return items[:: max(1, len(items) // count) | 1]  # odd, in case every other line is blank


def kind_of(cell: str) -> str:
    """Return whether a cell holds a number, a date or time, other text, or nothing."""
    if is_missing(cell):
        return EMPTY
    return NUMBER if is_number(split_unit(cell)[0]) else STAMP if looks_like_stamp(cell) else TEXT


def column_kind(table: Table, index: int) -> str:
    """Return what most of a column's cells are."""
    cells = table.columns[index]
    if isinstance(cells, np.ndarray):
        return NUMBER if np.isfinite(cells).any() else EMPTY
    count = _SAMPLE if len(table.names) < _WIDE else _SAMPLE // 4
    kinds = Counter(map(kind_of, spread(cells, count)))
    if set(kinds) == {EMPTY}:
        kinds = Counter(map(kind_of, spread(Coded.of(cells).texts, count)))
    del kinds[EMPTY]
    if 4 * kinds[NUMBER] > kinds[TEXT] > kinds[STAMP]:  # a historian's words may outnumber values
        return NUMBER
    return kinds.most_common(1)[0][0] if kinds else EMPTY


def _shape(row: Row) -> str:
    return "".join(map(kind_of, row)).rstrip(EMPTY)


def _filled(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _delimiter(sheet: Sheet, decimal: Decimal | None) -> str | None:
    """Return the separator that leaves the most lines as numbers and times, None for one column."""
    sample = [line[:400] for line in spread(sheet.lines) if line.strip()]

    def score(delimiter: str | None) -> float:
        shapes = [_shape(split(line, delimiter)) for line in sample if (delimiter or "") in line]
        return sum(1 - shape.count(TEXT) / len(shape) for shape in shapes if NUMBER in shape)

    scores = {delimiter: score(delimiter) for delimiter in (*DELIMITERS, None)}
    # Commas or spaces split a line that has another separator into some numbers too.
    for delimiter in DELIMITERS[:3]:
        if scores[delimiter] > 0.4 * max(scores.values()):
            return delimiter
    if scores[None] >= 0.9 * scores[","] > 0 and _is_one_column(sheet, decimal):
        return None
    for delimiter in DELIMITERS[3:]:
        if scores[delimiter] > 0.5 * max(scores.values()):
            return delimiter
    return None


def _is_one_column(sheet: Sheet, decimal: Decimal | None) -> bool:
    """Decide whether lines like ``0,75`` are one number or two."""
    if decimal:
        return decimal == "comma"
    start = next(i for i, line in enumerate(sheet.lines) if is_number(line.strip('"')))
    above = [line for line in sheet.lines[:start] if line.strip()]
    if above and len(split(above[-1], ",")) > 1:
        return False
    pairs = [split(line, ",") for line in sheet.lines[start:] if is_number(line.strip('"'))]
    if any(len(pair) == 1 or re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    firsts = [pair[0].strip() for pair in pairs]
    rising = all(map(str.isdecimal, firsts)) and all(int(a) < int(b) for a, b in pairwise(firsts))
    if rising or any("." in cell for pair in pairs for cell in pair) or len(firsts[0]) > 8:
        return False
    if above or set(firsts) <= {"0", "1"}:
        return True
    raise InputError(
        f"'{sheet.lines[start]}' could be one number with a decimal comma, or two columns",
        file=sheet.path,
        place=f"line {start + 1}",
        remedy=DECIMAL_REMEDY,
    )


def _usual_shape(rows: list[Row]) -> str:
    """Return the kinds of cell in a row of data. A preamble's rows hold few numbers, no times."""
    weights: Counter[str] = Counter()
    count = _SAMPLE if len(rows[len(rows) // 2]) < _WIDE else _SAMPLE // 4
    for shape in map(_shape, reversed(spread(rows, count))):
        if NUMBER in shape:
            weight = shape.count(NUMBER) + 3 * shape.count(STAMP)
            weights[shape] += weight if shape[0] == TEXT else 2 * weight
    return weights.most_common(1)[0][0] if weights else ""


def _fits(row: Row, shape: str) -> bool:
    key = len(shape) - len(shape.lstrip(TEXT + EMPTY))  # the first number or time
    if shape == NUMBER and _BROKEN_VALUE.fullmatch("".join(row).strip()):
        return True
    if len(row) <= key or 2 * len(row) < len(shape) or is_remark(row):
        return False
    kinds = [kind_of(cell) for cell in row[: len(shape)]]
    if shape[key] == NUMBER and kinds[key] == TEXT:  # ids may be numbers in some rows only
        rest = list(zip(kinds, shape, strict=False))[key + 1 :]
        timed = (STAMP, STAMP) in rest or any(map(_EPOCH.fullmatch, row[key + 1 : len(shape)]))
        values = [kind for kind, usual in rest if usual == NUMBER]
        if timed and NUMBER in values and TEXT not in values:
            return True
    # A value marked as missing still takes its turn in a file without times.
    marked = kinds[key] == EMPTY and shape[key] == NUMBER and row[key].strip(" -")
    if kinds[key] != shape[key] and not marked:
        return False
    data = [kind for kind, usual in zip(kinds, shape, strict=False) if usual in (NUMBER, STAMP)]
    alone = _filled(row) == 1 and len(shape) > 1 and len(row) == 1
    return 2 * data.count(TEXT) <= len(data) and not alone


def _heading(rows: list[Row], first: int, shape: str) -> tuple[list[str], int, int]:
    """Return the headings, the row that holds them, and the first row of data."""
    above = [i for i in reversed(range(first)) if re.search(r"[\w%]", "".join(rows[i]))][:3]
    wanted = [index for index, kind in enumerate(shape) if kind == NUMBER]
    wanted = [index for index in wanted if index] or wanted  # a row counter often has no heading

    def could_head(index: int) -> bool:
        named = sum(i < len(rows[index]) and bool(rows[index][i].strip()) for i in wanted)
        return 2 * named >= len(wanted)

    if not above or not could_head(above[0]):
        return [], first, first
    names = [clean(cell) for cell in rows[above[0]]]
    if len(above) > 1 and could_head(above[1]):
        upper = [clean(cell) for cell in rows[above[1]]]
        cells = [names[index] for index in wanted if index < len(names)]
        if all(map(is_number, cells)) and not any(map(is_number, upper)):
            return upper, above[1], above[0]  # a first row of data with a bad time
        states_zone = re.match(r"(?i)time ?zone|zeitzone|tz$", upper[0])
        is_title = len(shape) > 1 and _filled(upper) == 1
        if not (states_zone or is_title) and any(
            unit_in(cell) and not without_unit(cell) for cell in cells
        ):
            units = [name.strip("()[]") for name in names] + [""] * len(upper)
            names = [f"{a} ({b})" if b else a for a, b in zip(upper, units, strict=False)]
            return names, above[1], first
    if is_remark(names):
        if _filled(names) != len(shape):
            return [], first, first
        names[0] = names[0].lstrip("#!/ ")  # as NumPy writes a heading
    return names, above[0], first


def _only_data(
    body: list[Row], lines: Sequence[int], heading: Row
) -> tuple[list[Row], Sequence[int]]:
    """Drop blank rows, remarks and repeated headings. Any other stray row is refused later."""
    stray = {
        index
        for index, row in enumerate(body)
        if not (row and row[0][:1].isdigit())
        and (is_blank(row) or is_remark(row) or row == heading)
    }
    if not stray:
        return body, lines
    kept = [index for index in range(len(body)) if index not in stray]
    return [body[index] for index in kept], [lines[index] for index in kept]
