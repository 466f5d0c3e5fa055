"""Numbers as spreadsheets write them in any locale."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.coded import Coded
from voltvar.inputs.table import Table

Decimal = Literal["point", "comma"]

MISSING = frozenset(
    ["", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "\\n"]
)
_TIDY = str.maketrans({"−": "-", "–": "-", "'": "", "’": ""})
_WITH_UNIT = re.compile(r"(.*\d)\s*([km]?wh?|w/m2|kva|kvar)", re.IGNORECASE)
_SPACED = re.compile(r"[-+]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?%?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?:%|e-?[36])?")  # 1,234 is two different numbers
_HUNDREDS = re.compile(r"-?[1-9]\d{1,2}")
_DOTTED_DATE = re.compile(r"\s*\d\d?\.\d\d?\.\d\d")
# A historian's state, perhaps after its code. A broken formula or an infinity is a fault instead.
_WORD = re.compile(r"(?:\[-?\d+\] ?)?(?!#[A-Z/]+[!?]|[-+]?(?i:inf|infinity)$)\D+")
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_FORMS: dict[Decimal, re.Pattern[str]] = {
    name: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?%?"
    )
    for name, (mark, group) in _MARKS.items()
}


def is_missing(cell: str) -> bool:
    """Return whether a cell says that there is no value."""
    return cell.strip().lower() in MISSING or cell.strip().lower() == "none"


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in some locale."""
    text = _tidy(cell)
    return any(form.fullmatch(text) for form in _FORMS.values())


def split_unit(cell: str) -> tuple[str, str | None]:
    """Return ``4.5 kW`` as its number and its unit in lower case."""
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell[:60]).strip())
    return (match[1], match[2].lower()) if match and is_number(match[1]) else (cell, None)


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_TIDY).strip().replace(" %", "%")
    return text.replace(" ", "") if " " in text and _SPACED.fullmatch(text) else text


def read_numbers(
    table: Table,
    indices: Sequence[int],
    decimal: Decimal | None,
    remedy: str,
    *,
    words_are_gaps: bool = False,
) -> Floats:
    """Return columns as rows × columns, with NaN where a value is missing.

    The decimal mark is the one that the column proves, else the one that the others prove.
    ``remedy`` says how to settle it where none does. With ``words_are_gaps``, a cell such as
    ``I/O Timeout`` is a missing value, and is counted in ``table.words``.
    """
    only = table.columns[indices[0]] if len(indices) == 1 else None
    if isinstance(only, np.ndarray) and not np.isinf(only).any():
        return only[:, None]
    values = np.empty((len(table.lines), len(indices)))
    point_is_usual = _point_is_usual(table)
    slow: dict[int, Coded] = {}
    proven: set[Decimal | None] = set()
    for position, index in enumerate(indices):
        cells = table.columns[index]
        plain = None
        if isinstance(cells, np.ndarray):
            plain = _plain(cells)
        elif decimal == "point" or (not decimal and _shows_point(cells)):
            plain = _plain(cells)
            proven.add("point")
        if plain is None:
            slow[position] = Coded.of(cells)
        else:
            values[:, position] = plain
    tidied = {position: [_tidy(cell) for cell in cells.texts] for position, cells in slow.items()}
    proofs = {position: proven_mark(texts) for position, texts in tidied.items()}
    proven = (proven | set(proofs.values())) - {None}
    for position, cells in slow.items():
        index, texts = indices[position], tidied[position]
        mark = decimal or proofs[position] or (next(iter(proven)) if len(proven) == 1 else None)
        doubt = not point_is_usual
        if not mark and (grouped := _grouped(texts)):
            doubt = True
            if len(grouped) > 2 and sum(bool(_HUNDREDS.fullmatch(text)) for text in texts) > 2:
                mark = "comma" if "." in grouped[0] else "point"
                table.notes.append(
                    f"In {table.label(index)}, '{grouped[0]}' is read as "
                    f"{re.sub(r'[.,]', '', grouped[0])}, since no smaller value has decimals."
                )
        numbers, words = [], []
        for code, text in enumerate(texts):
            unsure = not mark and _EITHER.fullmatch(text) and ("," in text or doubt)
            number = None if unsure else _number(text, mark or "point")
            if number is None and words_are_gaps and _WORD.fullmatch(text):
                number = math.nan
                words.append(code)
            if number is None:
                raise _refusal(table, index, cells.texts[code], mark, remedy if unsure else None)
            numbers.append(number)
        if words:
            counts = np.bincount(cells.codes)
            table.words.update({texts[code][:40]: int(counts[code]) for code in words})
        values[:, position] = np.array(numbers)[cells.codes]
    return values


def _point_is_usual(table: Table) -> bool:
    """Semicolons and dotted dates come from locales in which 1.234 may well be a whole number."""
    if table.delimiter == "," or not len(table.lines):
        return True
    firsts = (str(column[0]) for column in table.columns[:8])
    return table.delimiter != ";" and not any(map(_DOTTED_DATE.match, firsts))


def _shows_point(cells: Sequence[str]) -> bool:
    """Return whether a glance shows a decimal point, which allows the quick conversion."""
    texts = cells.texts if isinstance(cells, Coded) else cells
    return proven_mark(text.strip() for text in texts[:: len(texts) // 50 + 1]) == "point"


def _plain(cells: Sequence[str] | Floats) -> Floats | None:
    try:
        values = np.asarray(cells.texts if isinstance(cells, Coded) else cells, dtype=np.float64)
    except ValueError:
        return None
    if np.isinf(values).any():
        return None
    return values[cells.codes] if isinstance(cells, Coded) else values


def _grouped(texts: Sequence[str]) -> list[str]:
    """Return the cells like 4.500, if bare whole numbers such as 875 stand beside them.

    A writer of decimals keeps trailing zeros everywhere or nowhere, so this mark groups thousands.
    """
    marked = [text for text in texts if _EITHER.fullmatch(text)]
    whole = [text.lstrip("-") for text in texts if text.lstrip("-").isdecimal()]
    bare = any(text.strip("0") for text in whole) and max(map(len, whole)) < 4
    return marked if bare and any(text.endswith("0") for text in marked) else []


def proven_mark(texts: Iterable[str]) -> Decimal | None:
    """Return the decimal mark of the first cell that is a number with only one of the two."""
    for text in texts:
        if "." in text or "," in text:
            fits = [name for name, form in _FORMS.items() if form.fullmatch(text)]
            if len(fits) == 1:
                return fits[0]
    return None


def _number(text: str, mark: Decimal) -> float | None:
    if not _FORMS[mark].fullmatch(text):
        return math.nan if is_missing(text) else None
    plain = text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    number = float(plain[:-1]) / 100 if plain.endswith("%") else float(plain)
    return number if math.isfinite(number) else None


def _refusal(
    table: Table, index: int, cell: str, mark: Decimal | None, unsure_remedy: str | None
) -> InputError:
    row = Coded.of(table.columns[index]).first_row(cell)
    shown = cell.strip()[:40]
    if unsure_remedy:
        whole = re.sub(r"[.,]", "", shown)
        cause = f"'{shown}' could be {whole} or {shown.replace(',', '.')}"
    elif is_number(cell) and mark:
        cause = f"'{shown}' is not a number with a decimal {mark}, as the others are"
    else:
        cause = f"'{shown}' is not a finite number"
    remedy = unsure_remedy or "Correct the cell, or leave it empty if the value is not known."
    return InputError(cause, file=table.path, place=table.place(row, index), remedy=remedy)
