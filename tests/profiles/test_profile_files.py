"""One day of load in many spellings and layouts, and the faults that must not pass silently."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from voltvar.errors import InputError
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile

HOUR_S = 3600
DAY = datetime(2024, 3, 5)
KW = np.random.default_rng(0).uniform(500, 2500, 24).round(2).tolist()
ROWS = [(DAY + timedelta(hours=hour), kw) for hour, kw in enumerate(KW)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("profiles") / "p.csv"

    def read(text, role="load", hours=(11, 14), **keys):
        file.write_text(text, encoding="utf-8")
        return read_profile(ProfileFile(file=file, **keys), *(h * HOUR_S for h in hours), role)

    return read


def table(head, line, rows=ROWS):
    """Return a file's text. In ``line``, t is the time, h its hour and v the value."""
    lines = [
        line.format(
            t=t,
            h=t.hour,
            v=v,
            comma=str(v).replace(".", ","),
            epoch=int(t.replace(tzinfo=UTC).timestamp()),
            serial=(t - datetime(1899, 12, 30)) / timedelta(days=1),
            part=t.hour / 24,
            end=t + timedelta(hours=1),
        )
        for t, v in rows
    ]
    return "\n".join([head, *lines] if head else lines) + "\n"


def hourly(profile, hours=range(24)):
    return profile.at([HOUR_S * hour for hour in hours])[:, 0].tolist()


def said(profile):
    return " ".join(profile.notes)


PLAIN = table("time,load_kw", "{t:%H:%M},{v}")
STAMPS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%d %H:%M-07:00",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y %H.%M",
    "%m/%d/%y %I:%M %p",
    "%d-%b-%Y %H:%M",
    "%A, %B %d, %Y %I:%M:%S %p",
    "%a %b %d %H:%M:%S %Y",
    "%d März %Y %H:%M",
    "%Y%m%d%H%M",
    "%Y%m%d:%H%M",
    " %m/%d  %H:%M:%S",
]
LAYOUTS = {
    "clock": (PLAIN, {}),
    "twelve hours": (table("Time,kW", "{t:%I %p},{v}"), {}),
    "range": (table("Period,kW", "{t:%H:%M} - {end:%H:%M},{v}"), {}),
    "German": (table("Datum;Uhrzeit;Leistung [kW]", "{t:%d.%m.%Y};{t:%H:%M};{comma}"), {}),
    "quoted commas": (table("time,kW", '{t:%H:%M},"{comma}"'), {}),
    "thousands": (table("time,kW", '{t:%H:%M},"{v:,.2f}"'), {}),
    "spaces": (table("time     kW", "{t:%H:%M}    {v}"), {}),
    "single spaces": (table("", "{t:%Y-%m-%d %H:%M} {v}"), {"unit": "kw"}),
    "title and total": ("Site 12, 2024\nMeter,5531\n\n" + PLAIN + "\nTotal,36000\n© Utility", {}),
    "row of units": (table("time,site\n,kW", "{t:%H:%M},{v}"), {}),
    "units in cells": (table("time,site", "{t:%H:%M},{v} kW"), {}),
    "blank rows": (PLAIN.replace("\n05", "\n\n,\n# remark\ntime,load_kw\n05"), {}),
    "newest first": (table("time,kW", "{t},{v}", ROWS[::-1]), {}),
    "shuffled": (table("time,kW", "{t:%H:%M},{v}", ROWS[::2] + ROWS[1::2]), {}),
    "repeated row": (table("time,kW", "{t},{v}", ROWS + ROWS[12:13]), {}),
    "parts": (table("Year,Month,Day,Hour,Minute,kW", "2024,3,5,{h},0,{v}"), {"date": "2024-03-05"}),
    "day of year": (table("Year,DOY,Time,kW", "2024,65,{t:%H%M},{v}"), {"date": "2024-03-05"}),
    "date and hour": (table("date,hour,kW", "{t:%Y-%m-%d},{h},{v}"), {}),
    "date and period": (table("date,period,kW", "{t:%Y-%m-%d},{h},{v}"), {"step": "1h"}),
    "epoch in ms": (table("ts,kW", "{epoch}000,{v}"), {"date": "2024-03-05"}),
    "serial": (table("date,kW", "{serial:.6f},{v}"), {"date": "2024-03-05"}),
    "serial and part": (table("date,time,kW", "45356,{part:.6f},{v}"), {"date": "2024-03-05"}),
    "elapsed": (table("time (h),kW", "{h},{v}"), {}),
    "OpenDSS hours": (table("", "{h}, {v}"), {"time_unit": "h", "unit": "kw"}),
    "index and ends": (table(",end,start,kW", "{h},{end},{t},{v}"), {}),
    "other quantities": (table("time,temp,kW,kvar,pv (kW)", "{t},7,{v},3,1"), {"column": "kW"}),
    "by role": (table("time,Temp (°C),Load (kW),PV (kW)", "{t},7,{v},1"), {}),
    "one column": (table("", "{v}"), {"step": "1h", "unit": "kw"}),
    "one column of commas": (table("Last (kW)", "{comma}"), {"step": "1h"}),
    "double spaced": (table("kW\n", "{v}\n"), {"step": "1h"}),
    "a row a day": (
        f"Date,{','.join(f'{h}:00' for h in range(24))},Total\n2024-03-05,{str(KW)[1:-1]},1\n",
        {"unit": "kw"},
    ),
}


@pytest.mark.parametrize("stamp", STAMPS)
def test_dates_in_any_spelling(read, stamp):
    profile = read(table("time\tkW", f"{{t:{stamp}}}\t{{v}}"), date="2024-03-05")
    assert hourly(profile) == KW


@pytest.mark.parametrize(("text", "keys"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, text, keys):
    profile = read(text, **keys)
    assert (profile.in_kw, len(profile.columns), hourly(profile)) == (True, 1, KW)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    values=st.lists(st.tuples(*[st.integers(0, 999_999)] * 2), min_size=2, max_size=30),
    delimiter=st.sampled_from(";,\t|"),
    mark=st.sampled_from(".,"),
    title=st.sampled_from(["", "Export\n", "Site: 4, north\n\n"]),
    backwards=st.booleans(),
)
def test_any_values_survive_any_locale(read, values, delimiter, mark, title, backwards):
    def cell(hundredths):
        text = f"{hundredths / 100:.2f}".replace(".", mark)
        return f'"{text}"' if delimiter in text else text

    rows = [[f"{DAY + timedelta(minutes=i)}", *map(cell, row)] for i, row in enumerate(values)]
    rows = [["time", "a_kw", "b_kw"], *(rows[::-1] if backwards else rows)]
    profile = read(title + "\n".join(map(delimiter.join, rows)), hours=(0, 1 / 60))
    assert profile.values.tolist() == [[a / 100, b / 100] for a, b in values]


@settings(derandomize=True, max_examples=250, deadline=None, database=None)
@given(
    layout=st.sampled_from(list(LAYOUTS.values())),
    at=st.integers(0, 200),
    cut=st.integers(0, 12),
    junk=st.text(alphabet='019,;:./-e" \n#x', max_size=8),
)
def test_a_damaged_file_is_read_or_refused_as_input(read, layout, at, cut, junk):
    text, keys = layout
    try:
        profile = read(text[:at] + junk + text[at + cut :], **keys)
    except InputError as error:
        assert error.file
        assert error.remedy
    else:
        assert profile.first_s <= 11 * HOUR_S
        assert profile.last_s >= 14 * HOUR_S


def test_parquet_with_zoned_times(tmp_path):
    times = pa.array([t + timedelta(hours=7) for t, _ in ROWS], pa.timestamp("ns", "-07:00"))
    pq.write_table(pa.table({"a_kw": KW, "__index_level_0__": times}), tmp_path / "p.parquet")
    profile = read_profile(ProfileFile(file=tmp_path / "p.parquet"), 0, HOUR_S, "load")
    assert (profile.columns, hourly(profile)) == (("a_kw",), KW)


def test_a_row_for_each_meter_becomes_a_column_for_each(read):
    text = table("meter,time,kW", "north,{t},{v}\nsouth,{t},7")
    profile = read(text)
    assert profile.assign(["South", "North"]).tolist() == [1, 0]
    assert (profile.in_kw, hourly(profile)) == (True, KW)
    assert hourly(read(text, column="south")) == [7] * 24


def test_interval_energy_becomes_mean_power(read):
    kwh = np.random.default_rng(1).uniform(0, 2, 96).round(3)
    rows = [(DAY + timedelta(minutes=15 * i), value) for i, value in enumerate(kwh)]
    later = [(t + timedelta(minutes=15), value) for t, value in rows]
    totals = [(DAY, 5000), *zip([t for t, _ in later], 5000 + kwh.cumsum(), strict=True)]
    register = table("time,kWh", "{t},{v:.3f}", totals)
    for profile in (
        read(
            table(
                "Name,A. Customer\nAccount,123\n\nTYPE,DATE,START TIME,USAGE,UNITS,COST,NOTES",
                "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{v},kWh,$0.10,",
                rows,
            )
        ),
        read(table("Interval ending,Usage (kWh)", "{t},{v}", later)),
        read(table("time,usage", "{t},{v}", later), unit="kWh"),
        read(register, cumulative=True),
    ):
        assert (profile.in_kw, profile.first_s, profile.last_s) == (True, 0, 24 * HOUR_S)
        assert profile.at(450 + 900 * np.arange(96))[:, 0] == pytest.approx(4 * kwh)
        seconds = np.arange(0.5, 24 * HOUR_S)
        assert profile.at(seconds).sum() / HOUR_S == pytest.approx(kwh.sum())
    with pytest.raises(InputError, match="running total"):
        read(register)


def days(*offsets, stamp="%Y-%m-%d %H:%M"):
    rows = [(t + timedelta(days=day), day) for day in offsets for t, _ in ROWS]
    return table("time,kW", f"{{t:{stamp}}},{{v}}", rows)


def test_the_day_is_chosen_and_the_days_before_are_kept(read):
    assert hourly(read(days(0, 1, 2), date="2024-03-06"), [-12, 12, 36]) == [0, 1, 2]
    for stamp in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        profile = read(days(0, 1, stamp=stamp), date="2024-03-06")
        assert hourly(profile, [12]) == [1]
        assert "follow one another" in said(profile)
    unsure = days(0, 2, stamp="%d/%m/%Y %H:%M")
    assert hourly(read(unsure, date="2024-07-03", date_order="mdy"), [12]) == [2]
    assert hourly(read(days(0, 1, stamp="%H:%M"), hours=(11, 40)), [12, 36]) == [0, 1]


def test_clocks_that_go_back(read):
    rows = [(t, index) for index, (t, _) in enumerate(ROWS[:2] + ROWS[1:])]
    naive = read(table("time,kW", "{t},{v}", rows), hours=(0, 4))
    assert hourly(naive, range(4)) == [0, 1, 3, 4]
    assert "clocks go back" in said(naive)
    zoned = table("time,kW", "{t}-04:00,{v}", rows[:2]) + table("", "{t}-05:00,{v}", rows[2:])
    assert hourly(read(zoned, hours=(0, 4)), range(4)) == [0, 1, 2, 3]


def test_short_gaps_are_bridged_and_said(read):
    for mark in ("", "NaN", "n/a", "-9999", None):
        line = "" if mark is None else f"12:00,{mark}\n"
        profile = read(PLAIN.replace(f"12:00,{KW[12]}\n", line))
        assert hourly(profile, [12]) == pytest.approx([(KW[11] + KW[13]) / 2])
        assert "straight lines" in said(profile)


def test_long_gaps_are_bridged_only_on_request(read):
    text = table("time,kW", "{t},{v}", ROWS[:3] + ROWS[8:])
    assert read(text).first_s == 8 * HOUR_S
    with pytest.raises(InputError, match=r"(?s)gap from 02:00 to 08:00.*max_gap: 6h"):
        read(text, hours=(1, 4))
    assert hourly(read(text, hours=(1, 4), max_gap="6h"), [5]) == pytest.approx(
        [(KW[2] + KW[8]) / 2]
    )


def test_a_whole_day_reaches_midnight_and_no_further(read):
    assert "held until midnight" in said(read(PLAIN, hours=(0, 23.99)))
    with pytest.raises(InputError, match="does not cover"):
        read(PLAIN, hours=(0, 24.5))


def test_a_missing_first_value_keeps_its_turn(read):
    assert hourly(read("NaN\n" + table("", "{v}", ROWS[1:]), step="1h", unit="kw"), [12]) == [
        KW[12]
    ]


BARE = table("", "{v}")
FAULTS = {
    "short": (table("time,kW", "{t},{v}", ROWS[:14]), {}, "runs from 00:00 to 13:00"),
    "several days": (days(0, 1), {}, "from 2024-03-05 to 2024-03-06"),
    "absent day": (days(0, 1), {"date": "2024-04-01"}, "no rows on 2024-04-01"),
    "no dates": (PLAIN, {"date": "2024-04-01"}, "has no dates"),
    "date order": (days(0, 2, stamp="%d/%m/%Y %H:%M"), {}, "`date_order: dmy` or"),
    "bad date": (days(0).replace("03-05 07", "02-31 07"), {}, "line 9, time: '2024-02-31'"),
    "bad time": (PLAIN.replace("07:00", "7 o'clock"), {}, "line 9, time"),
    "bad first time": (PLAIN.replace("00:00", "midnight"), {}, "line 2, time"),
    "no AM or PM": (table("time,kW", "{t:%I:%M},{v}"), {}, "is also on line"),
    "bad value": (PLAIN.replace(str(KW[7]), "#REF!"), {}, "line 9, load_kw: '#REF!'"),
    "infinite": (PLAIN.replace(str(KW[7]), "inf"), {}, "not a finite number"),
    "bad first value": ("#DIV/0!\n" + BARE, {"step": "1h"}, "line 1, column 1"),
    "empty first value": ('kW\n""\n' + BARE, {"step": "1h"}, "line 2: is an empty cell"),
    "lost value": (BARE.replace(f"{KW[7]}", ""), {"step": "1h"}, "line 8: is not a value"),
    "thousand or one": ("time;kW\n00:00;1.200\n23:00;950", {}, "could be 1200 or 1.200"),
    "comma or columns": ("12,5\n11,25\n13,75\n", {"step": "12h"}, "decimal comma, or two columns"),
    "bare decimal comma": (table("time,kW", "{t},{comma}"), {}, "has 3 cells"),
    "no unit": (table("time,site", "{t},{v}"), {}, "Give `unit`"),
    "not a multiplier": (PLAIN, {"unit": "pu"}, "times the rating"),
    "mixed units": (table("time,a (kW),b (W)", "{t},{v},1"), {}, "'a (kW)', 'b (W)'"),
    "two tariffs": (table("time,Tariff 1 kWh,Tariff 2 kWh", "{t},{v},1"), {}, "which column"),
    "unknown column": (PLAIN, {"column": "lod_kw"}, "Did you mean 'load_kw'"),
    "unitless time": (table("time,kW", "{h},{v}"), {}, "`time_unit`"),
    "wrong step": (PLAIN, {"step": "1min"}, "1h apart"),
    "daily": ("date,kW\n2024-03-05,1\n2024-03-06,2", {"date": "03-05"}, "one row a day"),
    "negative solar": (table("time,kW", "{t},-{v}"), {"role": "solar"}, "Change its sign"),
    "web page": ("<!DOCTYPE html>\n<p>1</p>", {}, "web page"),
}


@pytest.mark.parametrize(("text", "keys", "words"), FAULTS.values(), ids=FAULTS)
def test_faults_name_their_cause(read, text, keys, words):
    with pytest.raises(InputError) as caught:
        read(text, **keys)
    assert words in str(caught.value)
