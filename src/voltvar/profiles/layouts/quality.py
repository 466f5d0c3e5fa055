"""Quality flags beside values: which rows they void, and which they mark as estimates."""

from __future__ import annotations

import re

import numpy as np

from voltvar.arrays import Bools
from voltvar.errors import name_some
from voltvar.inputs.coded import Coded
from voltvar.inputs.table import Table, clean
from voltvar.profiles.account import Account
from voltvar.profiles.headings import without_unit, words

_VOID = re.compile(
    r"\bbad|invalid|not valid|missing|\bnull\b|error|fail|no ?data|timeout|suspect|"
    r"questionable|ung[uü]ltig|fehl|gest[oö]rt|invalide|manquant"
)
_GOOD = re.compile(
    r"|a|0|ok|good|valid|actual|act|real|normal|measured|metered|raw|192|w|wahr.*|g[uü]ltig|-"
)
_NO, _YES = ("false", "no", "n", "0"), ("true", "yes", "y", "1")


def voided_rows(table: Table, index: int, account: Account) -> Bools:
    """Return the rows whose flag says that their value is no reading, and count the other flags."""
    flags = Coded.of(table.columns[index]).map(clean)
    heading, texts = set(words(table.names[index])), [text.lower() for text in flags.texts]
    void = [bool(_VOID.search(text)) for text in texts]
    good = [bool(_GOOD.fullmatch(text)) for text in texts]
    for position, text in enumerate(texts):
        if heading & {"valid", "validity"} and text in _NO + _YES:
            void[position], good[position] = text in _NO, text in _YES
        elif heading & {"questionable", "estimated", "substituted"} and text in _NO + _YES:
            void[position] = "questionable" in heading and text in _YES
            good[position] = text in _NO
        elif "192" in texts and text.isdecimal():  # OPC's codes: below 64 is bad
            void[position] = int(text) < 64
        elif text == "n" and "a" in texts:  # null, beside actual
            void[position] = True
    counts, label = np.bincount(flags.codes), table.label(index)

    def listed(chosen: list[bool]) -> str:
        return name_some(f"'{flags.texts[i][:30]}' ({counts[i]:,})" for i in np.flatnonzero(chosen))

    if any(void):
        account.notes.append(f"Rows whose {label} is {listed(void)} are read as missing.")
    others = [not (v or g) for v, g in zip(void, good, strict=True)]
    if any(others) and len(texts) > 1:
        account.notes.append(f"Rows whose {label} is {listed(others)} are used as they stand.")
    return np.array(void)[flags.codes]


def flagged_column(table: Table, flag: int, flags: list[int], values: list[int]) -> int | None:
    """Return the column that a flag names or follows, or None if it speaks of its whole row."""
    said = set(words(table.names[flag]))
    named = [i for i in values if set() < set(words(without_unit(table.names[i]))) <= said]
    if len(named) == 1:
        return named[0]
    interleaved = any(flags[0] < index < flags[-1] for index in values)
    return max((index for index in values if index < flag), default=None) if interleaved else None
