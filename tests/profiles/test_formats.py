"""Workbooks, NEM12, Green Button, weather files, OpenDSS shapes and large files. All synthetic."""

import zipfile
from datetime import UTC, datetime, time, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from voltvar.errors import InputError
from voltvar.inputs import large_table, workbook
from voltvar.profiles.layouts import detect
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile

DAY = datetime(2024, 6, 21)
HOURS = [DAY + timedelta(hours=hour) for hour in range(24)]
KW = np.random.default_rng(0).uniform(1, 9, 24).round(3).tolist()
WHOLE_S, MIDDLES_S = 3600 * np.arange(24), 3600 * np.arange(24) + 1800


def read(file, role="load", **keys):
    return read_profile(ProfileFile(file=file, **keys), 36000, 39600, role)


def written(folder, text, name="data.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def at(profile, times_s, column=0):
    return pytest.approx(profile.at(times_s)[:, column].tolist())


def book(folder, **sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    made.save(folder / "book.xlsx")
    return folder / "book.xlsx"


WIDE = [["time", "kW"], *zip(HOURS, KW, strict=True)]
SHEETS = {
    "title and total": [["Site 4"], [], *([None, *row] for row in WIDE), [None, "Total", 99.5]],
    "date and time": [["Date", "Time", "kW"], *([t.date(), t.time(), v] for t, v in WIDE[1:])],
    "drifting times": [WIDE[0], *([t - timedelta(milliseconds=3), v] for t, v in WIDE[1:])],
    "numeric ids": [
        ["MPAN", "time", "kW"],
        *([1900000000000 + i, t, v + i] for i in (0, 1) for t, v in WIDE[1:]),
    ],
    "a row a day": [["Date", "Unit", *(time(h) for h in range(24))], [DAY, "kW", *KW]],
    "text cells": [
        WIDE[0],
        *([f"{t:%d.%m.%Y %H:%M}", f"{v:.4f}".replace(".", ",")] for t, v in WIDE[1:]),
    ],
}


@pytest.mark.parametrize("rows", SHEETS.values(), ids=SHEETS)
def test_a_workbooks_only_sheet_of_data_is_read(tmp_path, rows):
    file = book(tmp_path, Cover=[["Report"], ["Meters", 2]], Data=rows, Empty=[])
    assert at(read(file), WHOLE_S) == KW


def test_several_sheets_of_data_need_a_choice(tmp_path):
    file = book(tmp_path, May=[WIDE[0], *([t, 1] for t in HOURS)], June=WIDE)
    with pytest.raises(InputError, match="`sheet`: 'May', 'June'"):
        read(file)
    with pytest.raises(InputError, match="Did you mean 'June'"):
        read(file, sheet="Jun")
    assert at(read(file, sheet="june"), WHOLE_S) == at(read(file, sheet=2), WHOLE_S).expected == KW


def test_cells_formatted_as_percent_are_fractions(tmp_path):
    file = book(tmp_path, Data=[["time", "load (%)"], *([t, v / 10] for t, v in WIDE[1:])])
    made = openpyxl.load_workbook(file)
    for cell in made["Data"]["B"]:
        cell.number_format = "0.0%"
    made.save(file)
    assert at(read(file), WHOLE_S) == [v / 10 for v in KW]


def test_workbooks_that_are_damaged_or_too_large(tmp_path, monkeypatch):
    file = book(tmp_path, Data=[*WIDE[:5], [HOURS[4], "1.2.3"], *WIDE[6:]])
    with pytest.raises(InputError, match="sheet Data, row 6, kW"):
        read(file)
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 2000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)  # so that nothing can be unpacked
    with pytest.raises(InputError, match="above the limit"):
        read(file)
    monkeypatch.undo()
    file.write_bytes(file.read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(file)


def stream(nmi, suffix, unit, values, minutes=60, quality="A", day="20240621"):
    values = np.repeat(values, 60 // minutes) * minutes / 60
    return (
        f"200,{nmi},E1E2B1Q1,1,{suffix},N1,77,{unit},{minutes},\n"
        f"300,{day},{','.join(map(str, values))},{quality},,,20240622010000,\n"
    )


def nem12(*streams):
    return "100,NEM12,202406230000,MDP,RETAILER\n" + "".join(streams) + "900\n"


def test_nem12_with_several_meters_and_channels(tmp_path):
    ones = np.ones(24)
    file = written(
        tmp_path,
        nem12(
            stream("NMI1", "E1", "kWh", KW),
            stream("NMI1", "E2", "WH", 2000 * ones, minutes=30),
            stream("NMI1", "B1", "kWh", 0.5 * ones),
            stream("NMI1", "Q1", "kVArh", 3 * ones),
            stream("NMI1", "K1", "kVArh", ones),
            stream("NMI2", "E1", "MWh", 0.004 * ones, minutes=5),
            stream("NMI2", "G1", "kVAh", 9 * ones),
        ),
    )
    net = read(file)
    assert net.columns == ("NMI1", "NMI2")
    assert at(net, MIDDLES_S) == [v + 1.5 for v in KW]
    assert at(net, MIDDLES_S, 1) == [4] * 24
    assert (net.reactive.columns, at(net.reactive, [36000])) == (("NMI1",), [2])
    assert at(read(file, channel="import"), MIDDLES_S) == [v + 2 for v in KW]
    assert at(read(file, channel="E1", column="NMI1"), MIDDLES_S) == KW
    assert at(read(file, "solar"), [36000]) == [0.5]
    assert at(read(file, channel="E1", time_zone="Australia/Perth"), MIDDLES_S[:9]) == KW[2:11]


def test_nem12_nulls_updates_and_faults(tmp_path):
    values = [*KW[:10], 0, *KW[11:]]
    nulls = stream("N", "E1", "kWh", values, quality="V") + "400,1,10,A,,\n400,11,11,N,,\n"
    profile = read(written(tmp_path, nem12(stream("N", "E1", "kWh", np.ones(24)), nulls)))
    assert at(profile, MIDDLES_S[9:12]) == [KW[9], (KW[9] + KW[11]) / 2, KW[11]]
    whole = stream("N", "E1", "kWh", KW)
    assert at(read(written(tmp_path, whole.replace(",", ";"))), MIDDLES_S) == KW
    for text, words in (
        (nem12(whole.replace(",60,", ",30,")), "line 3: .* the 48 values"),
        (nem12(whole.replace(f"{KW[3]},", "", 1)), "the 24 values"),
        (nem12(*(stream("N", s, "kVArh", KW) for s in ("Q1", "K1"))), "no power or energy"),
        (nem12(whole).replace("NEM12", "NEM13"), "is NEM13"),
    ):
        with pytest.raises(InputError, match=words):
            read(written(tmp_path, text))


def entry(content, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry>{tags}<content>{content}</content></entry>"


def usage_point(name, flows, first_utc):
    """``flows`` maps a flow direction, a unit's code and a power of ten to hourly values."""
    text = entry("<e:UsagePoint/>", self=f"UsagePoint/{name}")
    for number, ((flow, uom, power), values) in enumerate(flows.items()):
        meter, kind = f"UsagePoint/{name}/MeterReading/{number}", f"ReadingType/{name}{number}"
        start = int(first_utc.replace(tzinfo=UTC).timestamp())
        readings = "".join(
            "<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:duration>3600</e:duration>"
            f"<e:start>{start + 3600 * hour}</e:start></e:timePeriod>"
            f"<e:value>{round(value * 1000 / 10**power)}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        text += entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", up=f"{meter}/IntervalBlock")
        text += entry("<e:MeterReading/>", self=meter, related=kind)
        text += entry(
            f"<e:ReadingType><e:flowDirection>{flow}</e:flowDirection><e:uom>{uom}</e:uom>"
            f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType>",
            self=kind,
        )
    return text


def feed(*points):
    eastern = entry(
        "<e:LocalTimeParameters><e:dstEndRule>B40E2000</e:dstEndRule><e:dstOffset>3600"
        "</e:dstOffset><e:dstStartRule>360E2000</e:dstStartRule><e:tzOffset>-18000</e:tzOffset>"
        "</e:LocalTimeParameters>"
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom" '
        f'xmlns:e="http://naesb.org/espi">{"".join(points)}{eastern}</feed>'
    )


# In 2024 the eastern United States kept summer time from 10 March to 3 November.
@pytest.mark.parametrize(
    ("month", "day", "hours_behind"), [(3, 9, 5), (3, 11, 4), (11, 2, 4), (11, 4, 5)]
)
def test_green_button_in_local_time(tmp_path, month, day, hours_behind):
    first = datetime(2024, month, day, hours_behind)
    text = feed(
        usage_point("a", {(1, 72, -3): KW, (19, 72, 0): [0.5] * 24}, first),
        usage_point("gas", {(1, 169, 0): [7] * 24}, first),
        usage_point("b", {(1, 38, 3): [4] * 24}, first),
    )
    profile = read(written(tmp_path, text, "usage.xml"))
    assert profile.columns == ("a", "b")
    assert at(profile, MIDDLES_S) == [v - 0.5 for v in KW]
    assert at(profile, MIDDLES_S, 1) == [4] * 24


def test_green_button_that_cannot_be_trusted(tmp_path):
    text = feed(usage_point("a", {(1, 72, 0): KW, (19, 72, 0): KW}, DAY))
    for changed, words in (
        (text[:-300], "not valid Green Button XML"),
        (text.replace("related", "other"), "ReadingType"),
        (text.replace("\n", '<!DOCTYPE feed [<!ENTITY a "b">]>'), "entities"),
    ):
        with pytest.raises(InputError, match=words):
            read(written(tmp_path, changed, "usage.xml"))


GHI = [max(0, 900 - 150 * abs(hour - 12)) for hour in range(24)]
EPW = (
    "LOCATION,Town,CO,USA,Made up,1,39.7,-105.2,-7.0,1800\n"
    + "COMMENTS,0\n" * 6
    + "DATA PERIODS,1,1,Data,Sunday,6/21,6/21\n"
    + "".join(f"1999,6,21,{h + 1},0,?,20,5,30,81000,1,2,3,{v},5,6,0\n" for h, v in enumerate(GHI))
)
TMY3 = (
    '724666,"TOWN",CO,-7.0,39.7,-105.2,1800\n'
    "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,DNI (W/m^2)\n"
    + "".join(f"06/21/1999,{h + 1:02}:00,1300,{v},1,5\n" for h, v in enumerate(GHI))
)


@pytest.mark.parametrize("text", [EPW, TMY3], ids=["EPW", "TMY3"])
def test_typical_years_hold_the_means_of_hours_that_end(tmp_path, text):
    file = written(tmp_path, text)
    assert at(read(file, "solar", date="06-21"), MIDDLES_S) == [v / 1000 for v in GHI]
    assert at(read(file, "solar", column="DNI"), [36000]) == [0.005]
    assert at(read(file, "solar", averaged=False), [36000]) == [GHI[9] / 1000]


def test_a_weather_file_in_utc_is_moved_to_its_own_local_zone(tmp_path):
    rows = [
        f"{t + timedelta(hours=7):%Y,%m,%d,%H,%M},{v},3" for t, v in zip(HOURS, GHI, strict=True)
    ]
    top = "Source,Latitude,Longitude,Time Zone,Local Time Zone\nNSRDB,40.5,-108.5,0,-7\n"
    file = written(tmp_path, top + "\n".join(["Year,Month,Day,Hour,Minute,GHI,DHI", *rows]))
    for keys in ({}, {"utc_offset": "-07:00"}):
        assert at(read(file, "solar", **keys), WHOLE_S) == [v / 1000 for v in GHI]


def test_opendss_shapes_start_one_interval_after_midnight(tmp_path):
    shape = f"New LoadShape.day npts=24 minterval=60 ! kW\n~ useactual=yes mult=({str(KW)[1:-1]})"
    profile = read(written(tmp_path, f"{shape}\n~ qmult=[{' 2' * 24}]\n", "shape.dss"))
    assert (profile.in_kw, at(profile, WHOLE_S)) == (True, KW[-1:] + KW[:-1])
    assert at(profile.reactive, [36000]) == [2]
    np.array(KW, "<f4").tofile(tmp_path / "day.sng")
    assert at(read(tmp_path / "day.sng", step="1h", unit="kw"), WHOLE_S) == KW
    assert at(read(written(tmp_path, f"mult={KW}"), step="1h", unit="kw"), WHOLE_S) == KW


def test_parquet_in_long_form(tmp_path):
    ids = [871687120000000011] * 24 + [871687120000000012] * 24
    columns = {"ean": ids, "time": HOURS * 2, "kw": KW + [1.0] * 24, "note": [None] * 48}
    pq.write_table(pa.table(columns), tmp_path / "long.parquet")
    profile = read(tmp_path / "long.parquet")
    assert (profile.columns[1], at(profile, WHOLE_S)) == (str(ids[-1]), KW)


@pytest.mark.parametrize(("mark", "decimal"), [(",", "."), (";", ",")])
def test_a_streamed_file_reads_as_a_small_one(tmp_path, monkeypatch, mark, decimal):
    heading = "meter|time|value|unit"
    lines = ["Export of 22 June", heading]
    for meter in range(20):
        rows = [f"0{meter}|{t}|{v + meter:.4f}|kWh" for t, v in WIDE[1:]]
        rows[3] = f"0{meter}|{HOURS[3]}|{'Bad Input' if meter % 2 else ''}|kWh"
        lines += [*rows, "", heading] if meter == 9 else rows
    text = "\n".join([*lines, "End of report\n"]).replace(".", decimal).replace("|", mark)
    small = read(written(tmp_path, text))
    monkeypatch.setattr(detect, "STREAM_FROM_BYTES", 0)
    monkeypatch.setattr(detect, "MAX_TEXT_BYTES", 0)  # no falling back on the general reader
    monkeypatch.setattr(detect, "_HEAD_BYTES", 2000)
    monkeypatch.setattr(large_table, "_BLOCK_BYTES", 2000)
    large = read(written(tmp_path, text))
    assert (large.columns, large.account.filled) == (small.columns, 20)
    assert np.array_equal(large.values, small.values)
    last = f"{KW[-1] + 19:.4f}".replace(".", decimal)
    for fault, words in ((f"{last}x", "is not a finite"), (f"{last}{mark}1", "has 5 cells")):
        with pytest.raises(InputError, match=f"line {len(lines)}.*{words}"):
            read(written(tmp_path, text.replace(last, fault)))
    monkeypatch.setattr(detect, "MAX_LARGE_BYTES", 5000)
    with pytest.raises(InputError, match="above the limit"):
        read(written(tmp_path, text))
