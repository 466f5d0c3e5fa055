"""A column of text that keeps each distinct cell once. Meter exports repeat ids and times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from voltvar.arrays import Floats

Codes = NDArray[np.signedinteger[Any]]


class Coded(Sequence[str]):
    """Row ``i`` holds ``texts[codes[i]]``. The texts are in the order of their first rows."""

    def __init__(self, codes: Codes, texts: list[str]) -> None:
        self.codes, self.texts = codes.astype(code_type(len(texts)), copy=False), texts

    @classmethod
    def of(cls, cells: Sequence[str] | Floats) -> Coded:
        """Return any column in this form."""
        if isinstance(cells, Coded):
            return cells
        if isinstance(cells, np.ndarray):
            codes, firsts = renumber(np.unique(cells, return_inverse=True)[1])
            return cls(codes, ["" if v != v else f"{v:.17g}" for v in cells[firsts].tolist()])
        known: dict[str, int] = {}
        numbers = [known.setdefault(cell, len(known)) for cell in cells]
        return cls(np.array(numbers, dtype=np.int32), list(known))

    def map(self, change: Callable[[str], str]) -> Coded:
        """Return the column with each cell changed."""
        changed = Coded.of([change(text) for text in self.texts])
        same = len(changed.texts) == len(self.texts)
        return Coded(self.codes if same else changed.codes[self.codes], changed.texts)

    def first_row(self, text: str) -> int:
        return int((self.codes == self.texts.index(text)).argmax())

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str]:
        return map(self.texts.__getitem__, self.codes.tolist())

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice) -> list[str]: ...
    def __getitem__(self, rows: int | slice) -> str | list[str]:
        if isinstance(rows, slice):
            return [self.texts[code] for code in self.codes[rows].tolist()]
        return self.texts[int(self.codes[rows])]


def code_type(count: int) -> type[np.signedinteger[Any]]:
    """Return the smallest type that numbers so many things."""
    return np.int8 if count < 2**7 else np.int16 if count < 2**15 else np.int32


def renumber(codes: Codes) -> tuple[Codes, Codes]:
    """Return codes that count from 0 in the order of their first rows, and those rows."""
    size = len(codes)
    if size and codes.max() > max(size // 4, 2**16):  # too sparse for a table of them all
        codes = np.unique(codes, return_inverse=True)[1]
    firsts = np.full(int(codes.max(initial=-1)) + 1, size, dtype=np.int32)
    np.minimum.at(firsts, codes, np.arange(size, dtype=np.int32))
    order = np.argsort(firsts)[: np.count_nonzero(firsts < size)]
    numbers = np.zeros(len(firsts), dtype=code_type(len(order)))
    numbers[order] = np.arange(len(order))
    return numbers[codes], firsts[order]


def combine(columns: Sequence[Coded], size: int) -> tuple[Codes, Codes]:
    """Return a code for each distinct row of some columns, and the first row of each code."""
    codes: Codes = np.zeros(size, dtype=np.int8)
    firsts: Codes = np.zeros(1, dtype=np.int32)
    for column in columns:
        if (count := len(column.texts)) > 1:
            wide: Codes = codes.astype(np.int32 if len(firsts) * count < 2**31 else np.int64)
            wide *= count
            wide += column.codes
            codes, firsts = renumber(wide)
    return codes, firsts
