"""Typical-year weather files: EnergyPlus's EPW and NREL's TMY3.

Both give the mean irradiance of the interval that ends at each row's time, in local standard time,
and take each month from a different year.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from voltvar.errors import InputError
from voltvar.inputs.table import Row
from voltvar.profiles.account import Account
from voltvar.profiles.calendar_days import midnight_s
from voltvar.profiles.channels import Channel, Flow
from voltvar.profiles.recording import Readings, Recording
from voltvar.profiles.stamps import NO_LEAP_YEAR, NO_YEAR
from voltvar.profiles.zones import Place, fixed_zone

_EPW_HEADER_LINES = 8
_EPW_COLUMNS = {"GHI": 13, "DNI": 14, "DHI": 15}
_MISSING_FROM = 9900  # EPW writes 9999, and TMY3 -9900


def is_epw(text: str) -> bool:
    """Return whether a file starts like EPW."""
    return text.startswith("LOCATION,") and "\nDATA PERIODS," in text[:65536].upper()


def is_tmy3(text: str) -> bool:
    """Return whether a file starts like TMY3."""
    return bool(re.match(r"\d{6},.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR", text))


def read_epw(rows: list[Row], account: Account) -> Recording:
    """Return the irradiances of an EPW file. ``rows`` has one for each line."""
    account.layout = "EPW weather"
    line = 1
    try:
        place = Place(fixed_zone(float(rows[0][8])), longitude_deg=float(rows[0][7]))
        line = _EPW_HEADER_LINES
        hourly = int(rows[line - 1][2]) == 1  # the minute of an hourly file is 0 or 60
        found = []
        for line, row in enumerate(rows[_EPW_HEADER_LINES:], start=_EPW_HEADER_LINES + 1):
            if "".join(row).strip():
                month, day, hour, minute = map(int, row[1:5])
                end_s = (hour - 1) * 3600 + (60 if hourly else minute or 60) * 60
                values = [float(row[index]) for index in _EPW_COLUMNS.values()]
                found.append((line, datetime.date(NO_YEAR, month, day), end_s, values))
    except (ValueError, IndexError) as error:
        raise _damaged(account, line) from error
    channels = [Channel(name, "w/m2", flow=Flow.GENERATION) for name in _EPW_COLUMNS]
    return _recording(found, channels, place, account)


def read_tmy3(rows: list[Row], account: Account) -> Recording:
    """Return the irradiances of a TMY3 file. ``rows`` has one for each line."""
    account.layout = "TMY3 weather"
    columns = [index for index, name in enumerate(rows[1]) if name.endswith("(W/m^2)")]
    line = 1
    try:
        place = Place(fixed_zone(float(rows[0][3])), longitude_deg=float(rows[0][5]))
        found = []
        for line, row in enumerate(rows[2:], start=3):
            if "".join(row).strip():
                month, day, _ = map(int, row[0].split("/"))
                hour, minute = map(int, row[1].split(":")[:2])
                values = [float(row[index]) for index in columns]
                date = datetime.date(NO_YEAR, month, day)
                found.append((line, date, hour * 3600 + minute * 60, values))
    except (ValueError, IndexError) as error:
        raise _damaged(account, line) from error
    channels = [Channel(rows[1][i], "w/m2", flow=Flow.GENERATION, column=i) for i in columns]
    return _recording(found, channels, place, account)


def _damaged(account: Account, line: int) -> InputError:
    cause = f"is not laid out as in other {account.layout} files"
    return InputError(cause, file=account.path, place=f"line {line}", remedy="Download it again.")


def _recording(
    found: list[tuple[int, datetime.date, int, list[float]]],
    channels: list[Channel],
    place: Place,
    account: Account,
) -> Recording:
    if not found or not channels:
        raise InputError(
            "has no rows of irradiance", file=account.path, remedy="Download it again."
        )
    lines, dates, ends_s, rows = zip(*found, strict=True)
    year = NO_YEAR if datetime.date(NO_YEAR, 2, 29) in dates else NO_LEAP_YEAR
    times_s = np.array([midnight_s(date.replace(year=year)) for date in dates]) + ends_s
    values = np.array(rows)
    values[np.abs(values) >= _MISSING_FROM] = np.nan
    account.rows = len(lines)
    account.notes.append("Its times are local standard time, and its years are ignored.")

    def read(wanted: Sequence[int]) -> list[Readings]:
        return [Readings(list(wanted), times_s, values[:, list(wanted)], np.array(lines))]

    place.local_zone = place.zone
    return Recording(channels, read, stamps="end", stamps_fixed=True, averaged=True, place=place)
