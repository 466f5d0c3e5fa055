"""Numbers as spreadsheets write them in any locale."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.table import Table

Decimal = Literal["point", "comma"]

MISSING = frozenset(
    ["", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "\\n"]
)
_TIDY = str.maketrans({"−": "-", "–": "-", "'": "", "’": ""})
_WITH_UNIT = re.compile(r"(.*\d)\s*([km]?wh?|w/m2|kva|kvar)", re.IGNORECASE)
_SPACED = re.compile(r"[-+]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?%?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1,234 is two different numbers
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
    table: Table, indices: Sequence[int], decimal: Decimal | None, remedy: str
) -> Floats:
    """Return columns as rows × columns, with NaN where a value is missing.

    The decimal mark is the one that the column proves, else the one that the others prove.
    ``remedy`` says how to settle it where none does.
    """
    values = np.empty((len(table.lines), len(indices)))
    # Semicolons come from locales in which 1.234 may well be a whole number.
    point_is_usual = table.delimiter != ";"
    slow: dict[int, dict[str, str]] = {}
    for position, index in enumerate(indices):
        cells = table.columns[index]
        if isinstance(cells, np.ndarray) or (point_is_usual and decimal != "comma"):
            try:
                values[:, position] = np.asarray(cells, dtype=np.float64)
                if not np.isinf(values[:, position]).any():
                    continue
            except ValueError:
                pass
        slow[position] = {cell: _tidy(cell) for cell in map(str, dict.fromkeys(cells))}
    proofs = {position: _proof(texts) for position, texts in slow.items()}
    proven = set(filter(None, proofs.values()))
    for position, texts in slow.items():
        mark = decimal or proofs[position] or (next(iter(proven)) if len(proven) == 1 else None)
        numbers = {}
        for cell, text in texts.items():
            unsure = not mark and _EITHER.fullmatch(text) and ("," in text or not point_is_usual)
            number = None if unsure else _number(text, mark or "point")
            if number is None:
                raise _refusal(table, indices[position], cell, mark, remedy if unsure else None)
            numbers[cell] = number
        values[:, position] = [numbers[cell] for cell in table.columns[indices[position]]]
    return values


def _proof(texts: Mapping[str, str]) -> Decimal | None:
    for text in texts.values():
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
    row = [str(other) for other in table.columns[index]].index(cell)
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
