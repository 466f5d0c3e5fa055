"""Exports as metering systems, historians and portals write them. All are synthetic.

Every file records the same known power, so the expected values come from `kw`, not from a reader.
"""

# ruff: noqa: E501

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from voltvar.errors import InputError
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile

DAY = datetime(2024, 6, 21)
CHECKED_H = np.array([8.0, 9.6, 11.0])


def kw(hour):
    """Straight between 06:00 and 14:00, so that an interval's mean is the value at its middle."""
    return np.interp(np.asarray(hour) % 24, [0, 6, 14, 24], [2, 1, 9, 2])


def rows(line, minutes=15, size=1.0, days=1, first=DAY, late_s=0):
    """In ``line``: t and end bound the interval, p is kW at t, e is kWh, and r a running total."""
    lines, total = [], 0.0
    for step in range(days * 1440 // minutes):
        hour, t = step * minutes / 60, first + timedelta(minutes=step * minutes, seconds=late_s)
        p, e = size * kw(hour), size * kw(hour + minutes / 120) * minutes / 60
        fields = {"p": round(p, 6), "e": round(e, 6), "r": round(total, 6), "big": 48000 + total}
        fields |= {
            "w": round(1000 * p),
            "wh": round(1000 * e, 3),
            "n": step % (1440 // minutes) + 1,
        }
        fields |= {"ec": f"{e:.5f}".replace(".", ","), "pc": f"{p:.5f}".replace(".", ",")}
        fields |= {"epoch": int(t.replace(tzinfo=UTC).timestamp()), "i": step}
        lines.append(line.format(t=t, end=t + timedelta(minutes=minutes), **fields))
        total += e
    return "\n".join(lines) + "\n"


def meters(line, ids=("a", "b"), **keys):
    """The second meter has twice the power of the first."""
    return "".join(rows(line.replace("@", m), size=i + 1, **keys) for i, m in enumerate(ids))


def by_time(text, column=1):
    return "".join(sorted(text.splitlines(True), key=lambda line: line.split(",")[column]))


def day(minutes=30, size=1.0, mark=","):
    return rows("{e}", minutes, size).strip().replace("\n", mark)


def headings(form, minutes=30):
    return rows(form, minutes).strip().replace("\n", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, role="load", hours=(8, 11), elements=(), solar_apart=False, **keys):
        file = tmp_path / "export.csv"
        file.write_text(text, encoding="utf-8")
        window_s = (3600 * hour for hour in hours)
        return read_profile(ProfileFile(file=file, **keys), *window_s, role, elements, solar_apart)

    return read


def sizes(profile):
    """Return each column as a multiple of the known power, which must be the same at all times."""
    ratios = profile.at(3600 * CHECKED_H) / kw(CHECKED_H)[:, None]
    assert np.ptp(ratios, axis=0).max() < 2e-3, ratios
    return ratios[0].round(2).tolist()


def said(profile):
    return " ".join([*profile.notes, *profile.account.warnings])


KWH, KW = {"unit": "kwh"}, {"unit": "kw"}
JUNE = {"date": "2024-06-21"}
# A file, the study's keys, and each series as a multiple of the known power.
READ = {
    "numeric ids": ("MPAN,time,kWh\n" + meters("@,{t},{e}", ("1900000000011", "1900000000012")), {}, [1, 2]),
    "ids of 18 digits": ("EAN;Datum;kWh\n" + meters("@;{t};{ec}", ("871687120000000011", "871687120000000012")), {}, [1, 2]),
    "ids under an unknown heading": ("Odběr,čas,kWh\n" + meters("@,{t},{e}", ("7", "9")), {}, [1, 2]),
    "long ids under an unknown heading": ("x,time,kWh\n" + meters("@,{t},{e}", ("4000000001", "4000000002")), {}, [1, 2]),
    "id last, in time order": ("kWh,time,cliente\n" + by_time(meters("{e},{t},@", ("31", "32"))), {}, [1, 2]),
    "an id with a letter first": ("meter,time,kW\n" + meters("@,{t},{p}", ("A7", "8", "9")), {}, [1, 2, 3]),
    "an id with a letter last": ("nr,time,kW\n" + meters("@,{t},{p}", ("7", "8", "9B")), {}, [1, 2, 3]),
    "ids like dates": ("Meter ID,time,kW\n" + meters("@,{t},{p}", ("10-11", "10-12")), {}, [1, 2]),
    "no headings": (meters("@,{t},{p}", ("17", "18")), KW, [1, 2]),
    "whole watts": ("house,time,watts\n" + meters("@,{t},{w}", ("1", "2")), {}, [1, 2]),
    "epochs": ("device_id,ts,power_w\n" + meters("@,{epoch},{w}", ("1", "2")), {}, [1, 2]),
    "row ids": ("id,meter_id,time,kW\n" + meters("@{i},@,{t},{p}", ("1", "2")), {}, [1, 2]),
    "account and meter": ("Account,Meter,Time,kWh\n" + meters("55,@,{t},{e}"), {}, [1, 2]),
    "feeder and meter": ("feeder_id,meter_id,time,kW\n" + rows("1,a,{t},{p}") + meters("2,@,{t},{p}", "bc"), {}, [1, 1, 2]),
    "two columns make the id": ("site,inverter,time,kW\n" + meters("n,@,{t},{p}") + meters("s,@,{t},{p}"), {"id_column": ["site", "inverter"]}, [1, 2, 1, 2]),
    "one id": ("dataid,localminute,grid\n" + rows("661,{t},{p}"), KW, [1]),
    "one id after the time": ("time,Serial Number,value\n" + rows("{t},30012,{p}"), KW, [1]),
    "one id, unknown heading": ("yksikko,time,value\n" + rows("4471,{t},{p}"), KW, [1]),
    "a replaced meter": ("meter,time,kW\n" + rows("a,{t},{p}").replace("a,2024-06-21 1", "b,2024-06-21 1").replace("a,2024-06-21 2", "b,2024-06-21 2"), {}, [1]),
    "a tariff is no id": ("time,period,kWh\n" + rows("{t},off,{e}").replace("0:00,off", "0:00,peak", 9), {}, [1]),
    "London": ("LCLid,stdorToU,DateTime,KWH/hh (per half hour)\n" + meters("@,Std,{t}.0000000, {e} ", ("MAC000002", "MAC000003"), minutes=30), {}, [1, 2]),
    "Texas": ("ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION\n" + rows("'1008901,{t:%m/%d/%Y},06/22/2024 07:31:05,{t:%H:%M},{end:%H:%M},{e},A,Consumption", size=3) + rows("'1008901,{t:%m/%d/%Y},06/22/2024 07:31:05,{t:%H:%M},{end:%H:%M},{e},A,Surplus Generation"), JUNE, [2]),
    "Ireland": ("MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n" + rows("10001,0031,{e},Active Import Interval (kWh),{end:%d-%m-%Y %H:%M}", 30) + rows("10001,0031,0,Active Export Interval (kWh),{end:%d-%m-%Y %H:%M}", 30), {}, [1]),
    "Spain": ("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n" + rows("ES0021;{t:%d/%m/%Y};{n};{ec};R", 60), {}, [1]),
    "Germany": ("Zählpunkt;Datum;von;bis;Wirkarbeit Bezug [kWh];Status\n" + meters("@;{t:%d.%m.%Y};{t:%H:%M};{end:%H:%M};{ec};W", ("DE01", "DE02")), {}, [1, 2]),
    "OBIS": ("Zeit;OBIS;Wert;Einheit\n" + rows("{t};1-1:1.29.0;{ec};kWh", size=3) + rows("{t};1-1:2.29.0;{ec};kWh") + rows("{t};1-1:32.7.0;231,5;V"), {}, [2]),
    "Green Button CSV": ("Name,A\nAddress,\"1 Elm, X\"\nAccount Number,12\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES\n" + rows("Electric usage,{t:%Y-%m-%d},{t:%H:%M},{t:%H}:59,{e},0.00,$0.{i:02},", 60), {}, [1]),
    "Green Button CSV with ranges": ("Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality\n" + rows('"{t} to {end}","{e}",""'), {}, [1]),
    "unit in the preamble": ("Meter Number,5\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption\n" + rows("5,{t:%m/%d/%Y},{t:%I:%M %p},15,{e}"), {}, [1]),
    "settlement periods": ("MPAN,Date,Settlement Period,kWh\n" + meters("@,{t:%Y-%m-%d},{n},{e}", ("11", "12"), minutes=30), {}, [1, 2]),
    "ends in the preamble": ("Times are interval ending\ntime,kWh\n" + rows("{end},{e}").split("\n", 3)[3], {}, [1]),
    "ends without a word": ("meter,time,kWh\n" + meters("@,{end},{e}"), {}, [1, 2]),
    "two intervals": ("meter,time,kWh\n" + rows("a,{t},{e}", 5) + rows("b,{t},{e}", 60), {}, [1, 1]),
    "two intervals, by their ends": ("meter,time,kWh\n" + rows("a,{end},{e}") + rows("b,{end},{e}", 30), {}, [1, 1]),
    "an interval that changes": ("time,kWh\n" + rows("{t},{e}", 30) + rows("{t},{e}", 5, first=DAY + timedelta(1)), JUNE, [1]),
    "stated lengths": ("start,Duration (min),kWh\n" + "".join(rows("{t},60,{e}", 60).splitlines(True)[:10]) + "".join(rows("{t},15,{e}").splitlines(True)[40:]), {}, [1]),
    "seconds apart": ("meter,time,kW\n" + rows("a,{t},{p}") + rows("b,{t},{p}", late_s=4), {}, [1, 1]),
    "seconds apart, energy": ("x,time,kWh\n" + rows("11,{t},{e}", late_s=3) + rows("12,{t},{e}", late_s=41), {}, [1, 1]),
    "volts among the rows": ("meter,time,value,unit\n" + meters("@,{t},{e},kWh\n@,{t},240.{i},V\n@,{t},3,A"), {}, [1, 2]),
    "channels without units": ("meter,time,Measurement,value\n" + meters("@,{t},Voltage,240\n@,{t},Active Power,{p}"), KW, [1, 2]),
    "units that differ by meter": ("meter,time,value,UOM\n" + rows("a,{t},{e},KWH") + rows("b,{t},{wh},WH"), {}, [1, 1]),
    "a unit that changes": ("time,value,unit\n" + rows("{t},{w},W", first=DAY - timedelta(1)) + rows("{t},{p},kW"), JUNE, [1]),
    "historian's tags": ("Tag,Timestamp,Value,Status\n" + rows("FDR1.KW,{t},{p},Good\nFDR1.VOLTS,{t},7200,Good\nFDR1.AMPS,{t},3,Good"), {}, [1]),
    "values beside others": ("meter,time,kWh,Voltage,PF\n" + meters("@,{t},{e},240,0.9"), {}, [1, 2]),
    "symbols": ("time,P,V,I,F\n" + rows("{t},{p},231,4.5,50.01"), KW, [1]),
    "other languages": ("Zeit;Leistung;Spannung;Frequenz\n" + rows("{t};{pc};231;50"), KW, [1]),
    "unit inside a heading": ("time,Total kWh Used\n" + rows("{t},{e}", size=0.1), {}, [0.1]),
    "unit in a word": ("time,kWhDelivered\n" + rows("{t},{e}", size=0.1), {}, [0.1]),
    "Cyrillic": ("Время;Энергия, кВт·ч\n" + rows("{t};{ec}"), {}, [1]),
    "units that differ by cell": ("time,power\n" + rows("{t},{p} kW").replace("3.0 kW", "3000 W"), {}, [1]),
    "percent": ("time,load (%)\n" + rows("{t},{p}%", size=10), {}, [0.1]),
    "percent, confirmed": ("time,load\n" + rows("{t},{p} %", size=10), {"unit": "%"}, [0.1]),
    "thousands point": ("Zeit\tW\n" + "".join(f"{DAY + timedelta(hours=h):%d.%m.%Y %H:%M}\t{kw(h) * 500:,.0f}\n".replace(",", ".") for h in range(24)), {}, [0.5]),
    "thousands comma": ("time,W\n" + "".join(f'{h}:00,"{kw(h) * 500:,.0f}"\n' for h in range(24)), {}, [0.5]),
    "words": ("time,kW\n" + rows("{t},{p}").replace(",3.0\n", ",Comm Fail\n").replace(",6.0\n", ",[-11059] No Good Data\n"), {}, [1]),
    "bad flags": ("time,kW,Quality\n" + rows("{t},{p},Good").replace(",3.0,Good", ",0,Bad"), {}, [1]),
    "OPC flags": ("time,value,quality\n" + rows("{t},{p},192").replace(",3.0,192", ",0,24"), KW, [1]),
    "import and export": ("time,Delivered kWh,Received kWh\n" + rows("{t},{e},0"), {}, [1]),
    "net of each meter": ("nmi,suffix,time,kWh\n" + meters("@,E1,{t},{e}\n@,E2,{t},{e}\n@,B1,{t},{e}"), {}, [1, 2]),
    "import alone": ("meter,direction,time,kWh\n" + meters("@,Import,{t},{e}\n@,Export,{t},{e}"), {"channel": "import"}, [1, 2]),
    "numbered channels, picked": ("meter,channel,time,kWh\n" + meters("@,1,{t},{e}\n@,2,{t},7"), {"channel": 1}, [1, 2]),
    "tariffs, added up": ("time,T1 kWh,T2 kWh\n" + rows("{t},{e},{e}"), {"channel": ["T1", "T2"]}, [2]),
    "a register by its heading": ("Zeit,Zählerstand (kWh)\n" + rows("{t},{big}"), {}, [1]),
    "registers of meters": ("meter,time,kWh\n" + meters("@,{t},{big}"), {"cumulative": True}, [1, 2]),
    "hours ending": (f"date,{headings('HE{n}', 60)}\n2024-06-21,{day(60)}\n", KWH | {"stamps": "end"}, [1]),
    "hours ending, with a 25th": (f"Date,{headings('HE {n:02}', 60)},HE 25\n2024-06-21,{day(60)},\n", KWH, [1]),
    "half hours": (f"MPAN,Date,Units,{headings('HH{n}')},Total\n11,21/06/2024,kWh,{day()},9\n12,21/06/2024,kWh,{day(size=2)},18\n", {}, [1, 2]),
    "clock ends": (f"Site,Date,{headings('{end:%H:%M}')}\n7,2024-06-21,{day()}\n8,2024-06-21,{day(size=2)}\n", KWH, [1, 2]),
    "one day, units spelt twice": (f"MPAN,Date,Unit,{headings('{t:%H:%M}')}\n7,2024-06-21,kWh,{day()}\n8,2024-06-21,KWH,{day(size=2)}\n", {}, [1, 2]),
    "dates as numbers": (f"Date,{headings('{end:%H:%M}')}\n20240621,{day()}\n", KWH, [1]),
    "no dates": (f"Meter,{headings('{end:%H:%M}')}\na,{day()}\nb,{day(size=2)}\n", KWH, [1, 2]),
    "clock ranges": (f"Date,{headings('{t:%H:%M}-{end:%H:%M} kWh')}\n2024-06-21,{day()}\n", {}, [1]),
    "clocks without colons": (f"Date,{headings('KWH_{end:%H%M}')}\n20240621,{day()}\n", {}, [1]),
    "day rows with flags": (f"Date,{headings('V{n},Q{n}', 60)}\n2024-06-21,{day(60, mark=',A,')},A\n", KWH, [1]),
    "day rows with channels": (f"NMI,Channel,Date,{headings('{t:%H:%M}')}\n5,E1,2024-06-21,{day(size=3)}\n5,B1,2024-06-21,{day()}\n", KWH, [2]),
    "a column for each day": ("time,2024-06-20,2024-06-21\n" + rows("{t:%H:%M},70.5,{p}"), KW | JUNE, [1]),
    "a row for each meter": (f"meter,{headings('{t:%F %H:%M}')}\n31,{day()}\n32,{day(size=2)}\n", KWH, [1, 2]),
    "intervals of each hour": ("Delivery Date,Delivery Hour,Delivery Interval,kWh\n" + "".join(f"2024-06-21,{i // 4 + 1},{i % 4 + 1},{e}\n" for i, e in enumerate(rows("{e}").split())), {}, [1]),
    "volts beside each meter": ("time,a_kw,a_volts,b_kw,b_volts\n" + rows("{t},{p},230,{p},231"), {}, [1, 1]),
    "local time beside UTC": ("# time in UTC, local_time in Europe/Berlin\ntime,local_time,kW\n" + "".join(f"{DAY + timedelta(hours=h - 2)},{DAY + timedelta(hours=h)},{kw(h)}\n" for h in range(24)), {}, [1]),
    "a column of zones": ("time,tz,kW\n" + rows("{t},CET,{p}", first=DAY + timedelta(hours=1)), {"utc_offset": 0}, [1]),
    "zone in the preamble": ("Time zone: UTC+10:00\ntime,kW\n" + rows("{t},{p}", first=DAY + timedelta(hours=2)), {"utc_offset": "+08:00"}, [1]),
    "named zones": ("Timezone,Europe/London\ntime,kW\n" + rows("{t},{p}", first=DAY - timedelta(hours=1)), {"time_zone": "Europe/Berlin"}, [1]),
    "UTC stamps": ("time,kW\n" + rows("{t:%FT%TZ},{p}", first=DAY + timedelta(hours=6)), {"time_zone": "America/Denver"}, [1]),
    "means by their ends": ("period_end,kW\n" + rows("{end},{e}", 60), {"averaged": True}, [1]),
}  # fmt: skip


@pytest.mark.parametrize(("text", "keys", "expected"), READ.values(), ids=READ)
def test_exports_are_read_right(read, text, keys, expected):
    assert sizes(read(text, **keys)) == expected


REFUSED = {
    "two kinds of number as id": ("x,y,time,kW\n" + meters("@,@0,{t},{p}", "12"), {}, "`id_column`: x, y"),
    "two ids": ("site,inverter,time,kW\n" + meters("n,@,{t},{p}") + meters("s,@,{t},{p}"), {}, "`id_column: ["),
    "no id": ("time,kW\n" + meters("{t},{p}"), {}, "`id_column`"),
    "no id, whole watts": ("time,W\n" + meters("{t},{w}"), {}, "`id_column`"),
    "an empty id": ("meter,time,kW\n" + meters("@,{t},{p}").replace("b,2024-06-21 05", ",2024-06-21 05"), {}, "line 118, meter: has no id"),
    "rounded ids": ("MPAN,time,kW\n" + meters("@,{t},{p}", ("1.9E+12", "2.1E+12")), {"id_column": "MPAN"}, "rounded"),
    "unknown channels": ("meter,channel,time,kWh\n" + meters("@,1,{t},{e}\n@,2,{t},7"), {}, "`channel`"),
    "power and energy": ("meter,time,value,unit\n" + meters("@,{t},{e},kWh\n@,{t},{p},kW"), {}, "'kWh', 'kW'"),
    "phases": ("time,Phase A (kW),Phase B (kW)\n" + rows("{t},{p},{p}"), {}, "which column"),
    "a portal's flows": ("time,Consumption (W),Import (W),Production (W)\n" + rows("{t},{w},{w},0"), {}, "which column"),
    "a count beside the value": ("time,value,samples\n" + rows("{t},{p},60"), KW, "which column"),
    "phases among the rows": ("phase,time,kW\n" + meters("@,{t},{p}"), {}, "'phase a', 'phase b'"),
    "tariffs": ("time,Import T1 kWh,Import T2 kWh\n" + rows("{t},{e},{e}"), {}, "`channel` adds"),
    "a total among the meters": ("meter,time,kW\n" + meters("@,{t},{p}", ("a", "b", "Total")), {}, "'Total'"),
    "a register as a shape": ("time,Meter Reading\n" + rows("{t},{big}"), {"unit": "peak"}, "`cumulative: true`"),
    "a meter named as solar": ("meter,time,kW\n" + meters("@,{t},{p}", ("House", "Solar")), {}, "'House', 'Solar'"),
    "gas": ("time,usage,units\n" + rows("{t},0.{i},therms"), {}, "no power or energy"),
    "small energies": ("time,Consumption\n" + rows("{t},{e}", size=0.1), {}, "Give `unit`"),
    "small values of meters": ("meter,time,value\n" + meters("@,{t},{e}", minutes=1), {}, "Give `unit`"),
    "a register with a dropout": ("time,kWh\n" + rows("{t},{big}").replace("05:00:00,", "05:00:00,0\n#"), {}, "`cumulative: true`"),
    "a daily total": ("time,Yield (kWh)\n" + rows("{t},{r}") + rows("{t},{r}", first=DAY + timedelta(1)), JUNE, "`cumulative: true`"),
    "thousands or decimals": ("Zeit\tW\n" + rows("{t:%d.%m.%Y %H:%M}\t{p:.3f}"), {}, "`decimal: comma`"),
    "a few long steps": ("time,kWh\n" + "".join(line for i, line in enumerate(rows("{t},{e}").splitlines(True)) if i not in (33, 35, 37, 39)), {}, "longer intervals or missing rows"),
    "two tables": ("time,kW\n" + rows("{t},{p}") + "\nmeter,name,time,kW,V\n" + rows("a,b,{t},{p},230", 120), {}, "laid out unlike"),
    "UTC far from Greenwich": ("Longitude: -105.2\nAll times are in UTC\ntime,kW\n" + rows("{t},{p}"), {}, "`time_zone`"),
    "a zone of several meanings": ("Time zone: CST\ntime,kW\n" + rows("{t},{p}"), {"utc_offset": "-06:00"}, "'CST'"),
    "a zone for local times": ("time,kW\n" + rows("{t},{p}"), {"time_zone": "Asia/Tokyo"}, "not stated"),
}  # fmt: skip


@pytest.mark.parametrize(("text", "keys", "words"), REFUSED.values(), ids=REFUSED)
def test_doubts_stop_the_run_and_name_the_key(read, text, keys, words):
    with pytest.raises(InputError) as caught:
        read(text, **keys)
    assert words in str(caught.value)


WITH_VARS = {
    "symbols": ("time,P,Q\n" + rows("{t},{p},{p}"), KW, [1]),
    "words": ("time,Active Power (W),Reactive Power (kvar)\n" + rows("{t},{w},{p}"), {}, [1]),
    "for each load": ("time,a_kw,b_kw,b_kvar\n" + rows("{t},{p},{p},{p}"), {}, [1]),
    "long": ("meter,time,kWh,kVArh\n" + meters("@,{t},{e},{e}"), {}, [1, 2]),
    "among the rows": ("meter,time,value,uom\n" + meters("@,{t},{e},kWh\n@,{t},-{e},kVARh"), {}, [-1, -2]),
    "lag and lead": ("time,kWh,kvarh lag,kvarh lead\n" + rows("{t},{e},0,{e}"), {}, [-1]),
    "named": ("time,x,y\n" + rows("{t},{p},{p}"), KW | {"column": "x", "kvar_column": "y"}, [1]),
}  # fmt: skip


@pytest.mark.parametrize(("text", "keys", "expected"), WITH_VARS.values(), ids=WITH_VARS)
def test_vars_beside_the_power(read, text, keys, expected):
    profile = read(text, **keys)
    assert sizes(profile)[0] == 1
    assert sizes(profile.reactive) == expected
    if "column" not in keys:
        assert read(text, **keys, kvar_column="none").reactive is None


def test_exports_are_netted_only_where_the_study_has_no_solar(read):
    text = "time,a_import_kwh,a_export_kwh\n" + rows("{t},{e},{e}")
    netted = read(text, elements=["a"])
    assert (netted.columns, sizes(netted)) == (("a",), [0])
    apart = read(text, solar_apart=True)
    assert sizes(apart) == [1]
    assert "`channel: net`" in said(apart)
    assert sizes(read(text, solar_apart=True, channel="net")) == [0]
    assert read(text, "solar").columns == ("a_export_kwh",)


def test_columns_that_name_loads_are_loads_whatever_they_sound_like(read):
    profile = read("time,P,Q,meter\n" + rows("{t},{p},{p},{p}"), elements=["p", "q", "meter"], **KW)
    assert (sizes(profile), profile.reactive) == ([1, 1, 1], None)


FAULTY_REGISTERS = {
    "dropout": lambda r: np.where(np.isin(np.arange(96), [38, 39]), 0, r + 5000),
    "spike": lambda r: np.where(np.arange(96) == 38, 999999, r + 5000),
    "rollover": lambda r: (r + 100000 - r[38] + 0.1) % 100000,
    "reset": lambda r: np.where(np.arange(96) < 38, r + 5000, r - r[38]),
}


@pytest.mark.parametrize("fault", FAULTY_REGISTERS)
def test_a_registers_faults_are_not_power(read, fault):
    totals = FAULTY_REGISTERS[fault](np.array(rows("{r}").split(), dtype=float))
    lines = [f"{t},{total:.6f}" for t, total in zip(rows("{t:%H:%M}").split(), totals, strict=True)]
    profile = read("\n".join(["time,kWh", *lines]), cumulative=True)
    hours = np.arange(6.5, 13.5, 0.125)
    assert profile.at(3600 * hours)[:, 0] == pytest.approx(kw(hours), abs=0.26)
    assert f"1 {fault}(s)" in said(profile)


def test_a_net_register_may_run_backwards(read):
    text = "time,kWh\n" + "".join(f"{h}:00,{900 + 3 * abs(h - 12)}\n" for h in range(24))
    assert read(text, cumulative=True).at([8 * 3600, 16 * 3600])[:, 0].tolist() == [-3, 3]


def test_a_daily_total_that_resets(read):
    text = "time,kWh\n" + rows("{t},{r}", first=DAY - timedelta(1)) + rows("{t},{r}")
    profile = read(text, "solar", cumulative=True, **JUNE)
    assert sizes(profile) == [1]
    assert profile.at([0]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("days_after", [0, 2])
def test_clocks_that_go_back_in_a_long_file(read, days_after):
    autumn = datetime(2024, 11, 3)
    lines = meters("@,{t},{e}", first=autumn - timedelta(1), days=4).splitlines(True)
    again = [line.rstrip() + "1\n" for line in lines if "11-03 01:" in line]
    text = "meter,time,kWh\n" + "".join(sorted(lines + again, key=lambda line: line[:15]))
    profile = read(text, date=f"{autumn + timedelta(days_after):%F}")
    assert sizes(profile) == [1, 2]
    assert "8 row(s) repeat a time" in said(profile)


def test_every_column_and_filled_value_is_accounted_for(read):
    text = meters("55,@,{t},{e},kWh,A,21.5,hello").replace(
        "05:00:00,0", "05:00:00,n/a,kWh,A,1,x\n#"
    )
    text = "".join(line for line in text.splitlines(True) if "09:15" not in line)
    account = read("account,meter,time,value,unit,quality,temp,remark\n" + text).account
    assert {name: use.split(",")[0] for name, use in account.columns} == {
        **{"account": "id", "meter": "id", "time": "time", "unit": "unit", "remark": "text"},
        **{"quality": "quality flag", "value": "value", "temp": "value"},
        **{"value (2 meters)": "load", "temp (2 meters)": "another quantity"},
    }
    assert account.facts["Filled"] == "4 value(s), 2 of them within the study"
