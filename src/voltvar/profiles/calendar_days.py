"""Which days a file's dates mean, and which of them the study is on."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.inputs.table import Table
from voltvar.profiles.source import ProfileFile
from voltvar.profiles.stamps import (
    NO_LEAP_YEAR,
    NO_YEAR,
    ORDERS,
    are_consecutive,
    describe_date,
    read_date,
    readings,
)

DAY_S = 86400.0
EPOCH = datetime.date(1970, 1, 1)
_ORDER_WORDS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}


def midnight_s(date: datetime.date) -> float:
    """Return a date's start in seconds from 1970."""
    return (date - EPOCH).days * DAY_S


def date_at(time_s: float) -> datetime.date:
    """Return the date at some seconds from 1970."""
    return EPOCH + datetime.timedelta(days=time_s // DAY_S)


def read_dates(table: Table, index: int, texts: Sequence[str], source: ProfileFile) -> Floats:
    """Return the midnight of each row's date, in one order for the whole column."""
    distinct = list(dict.fromkeys(texts))
    options = readings(distinct)
    if source.date_order and len({tuple(dates) for dates in options.values()}) > 1:
        options = {order: dates for order, dates in options.items() if order == source.date_order}
    if not options:
        likeliest = max(ORDERS, key=lambda order: sum(bool(read_date(t, order)) for t in distinct))
        order = source.date_order or likeliest
        bad = next(text for text in distinct if not read_date(text, order))
        raise InputError(
            f"'{bad}' is not a date with the {_ORDER_WORDS[order]}",
            file=table.path,
            place=table.place(texts.index(bad), index),
            remedy="Write every date in the same order, best like 2024-06-21.",
        )
    dates = _choose_order(table, index, distinct, options, source)
    if dates[0].year == NO_YEAR and not any((d.month, d.day) == (2, 29) for d in dates):
        dates = [date.replace(year=NO_LEAP_YEAR) for date in dates]
    seconds = dict(zip(distinct, map(midnight_s, dates), strict=True))
    return np.array([seconds[text] for text in texts])


def _choose_order(
    table: Table,
    index: int,
    texts: list[str],
    options: dict[str, list[datetime.date]],
    source: ProfileFile,
) -> list[datetime.date]:
    if len({tuple(dates) for dates in options.values()}) == 1:
        return next(iter(options.values()))
    heading = re.sub(r"[^a-z]", "", table.names[index].lower())
    wanted = _wanted_date(source) if source.date else None
    clues = {
        "the heading says so": [
            order for order in options if re.search("".join(f"{c}{{2,4}}" for c in order), heading)
        ],
        "only then do the days follow one another": [
            order for order, dates in options.items() if are_consecutive(dates)
        ],
        "they are written with dots": ["dmy"] if "dmy" in options and "." in texts[0] else [],
        "only then is `date` in the file": [
            order
            for order, dates in options.items()
            if len(texts) == 1 and wanted and _is_day(dates[0], wanted)
        ],
    }
    for reason, orders in clues.items():
        if len({tuple(options[order]) for order in orders}) == 1:
            table.notes.append(f"Dates are read with the {_ORDER_WORDS[orders[0]]}: {reason}.")
            return options[orders[0]]
    if len(texts) == 1 and not wanted:  # with one day, the order changes no value
        return next(iter(options.values()))
    row = next(i for i in range(len(texts)) if len({dates[i] for dates in options.values()}) > 1)
    raise InputError(
        f"'{texts[row]}' could be "
        + " or ".join(dict.fromkeys(describe_date(dates[row]) for dates in options.values())),
        file=table.path,
        place=table.label(index),
        remedy="Say which with " + " or ".join(f"`date_order: {order}`" for order in options) + ".",
    )


def _wanted_date(source: ProfileFile) -> datetime.date:
    text = str(source.date).strip()
    options = readings([text])
    if re.fullmatch(r"\d\d-\d\d", text):
        options = {order: dates for order, dates in options.items() if order == "ymd"}
    elif source.date_order in options:
        options = {"stated": options[str(source.date_order)]}
    dates = {dates[0] for dates in options.values()}
    if len(dates) != 1:
        raise InputError(
            f"`date: {text}` is {'ambiguous' if dates else 'not a date'}",
            file=source.file,
            remedy="Write it like 2024-06-21, or like 06-21 for a file without years.",
        )
    return dates.pop()


def _is_day(date: datetime.date, wanted: datetime.date) -> bool:
    any_year = min(date.year, wanted.year) <= NO_YEAR
    return date == wanted or (any_year and (date.month, date.day) == (wanted.month, wanted.day))


def choose_day(
    times_s: Floats,
    slack_s: float,
    source: ProfileFile,
    window_s: tuple[float, float],
    notes: list[str],
) -> float:
    """Return the midnight of the study's first day, on the file's own clock.

    ``times_s`` are in order, and may fall short of the study by ``slack_s`` at each end.
    """
    start_s, end_s = window_s
    days_s = (np.unique(times_s // DAY_S) * DAY_S).tolist()
    span = f"{describe_date(date_at(days_s[0]))} to {describe_date(date_at(days_s[-1]))}"
    if source.date:
        wanted = _wanted_date(source)
        fitting = [day_s for day_s in days_s if _is_day(date_at(day_s), wanted)]
        if len(fitting) == 1:
            return float(fitting[0])
        cause = f"has {'several years with' if fitting else 'no rows on'} {describe_date(wanted)}"
    else:
        fitting = [
            day_s
            for day_s in days_s
            if times_s[0] - slack_s <= day_s + start_s and day_s + end_s <= times_s[-1] + slack_s
        ]
        # A closing row at midnight does not make another day.
        fitting = [day_s for day_s in fitting if day_s + start_s < times_s[-1]] or fitting
        if len(fitting) <= 1:  # with none, the check of coverage gives the better message
            fullest = np.bincount(np.searchsorted(days_s, times_s, "right") - 1).argmax()
            day_s = float(fitting[0] if fitting else days_s[fullest])
            if len(days_s) > 1:
                notes.append(f"The study is on {describe_date(date_at(day_s))}, of {span}.")
            return day_s
        cause = f"holds {len(fitting)} days that the study could be on"
        span = f"{describe_date(date_at(fitting[0]))} to {describe_date(date_at(fitting[-1]))}"
    example = describe_date(date_at((fitting or days_s)[0]))
    raise InputError(
        cause, file=source.file, remedy=f"Choose one from {span}, like `date: {example}`."
    )
