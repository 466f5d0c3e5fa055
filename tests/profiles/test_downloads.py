"""Public files as they are downloaded. Expected values are read off the files by plain means."""

import csv

import numpy as np
import pytest

from support import shared
from voltvar.errors import InputError
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile

NOON_S = 43200


def read(name, role="solar", window=(NOON_S, NOON_S + 600), **keys):
    return read_profile(ProfileFile(file=shared("profiles", name), **keys), *window, role)


def row(name, *start):
    with shared("profiles", name).open(newline="") as stream:
        return next(cells for cells in csv.reader(stream) if tuple(cells[: len(start)]) == start)


def test_homes_peak_over_the_whole_file():
    kw = np.loadtxt(
        shared("profiles", "homes_1min.csv"), delimiter=",", skiprows=1, usecols=range(1, 37)
    )
    profile = read("homes_1min.csv", "load", unit="peak")
    assert not profile.in_kw
    assert profile.at([NOON_S + 30])[0] == pytest.approx((kw[720] + kw[721]) / 2 / kw.max(axis=0))


@pytest.mark.parametrize("name", ["solar_cloudy_1s.csv", "solar_clear_1s.csv"])
def test_one_second_solar(name):
    raw = np.loadtxt(shared("profiles", name))
    profile = read(name, step="1s", unit="peak")
    assert profile.at(np.arange(len(raw)))[:, 0] == pytest.approx(raw.clip(0) / raw.max())


def test_midc_finds_its_irradiance_and_drops_the_night_offset():
    name = "as_downloaded/midc_1min.txt"
    profile = read(name)
    expected = float(row(name, "10/14/2018", "12:00")[2]) / 1000
    assert profile.at([0, NOON_S])[:, 0] == pytest.approx([0, expected])
    with pytest.raises(InputError, match="w/m2 for irradiance"):
        read(name, unit="pu")


def test_pvgis_asks_for_the_column_and_takes_the_unit_from_the_footer():
    name = "as_downloaded/pvgis_hourly.csv"
    with pytest.raises(InputError, match=r"'Gb\(i\)', 'Gd\(i\)', 'Gr\(i\)'"):
        read(name)
    expected = float(row(name, "20160101:1210")[1]) / 1000
    assert read(name, column="gb(i)").at([NOON_S + 600]) == pytest.approx(expected)


def test_pvwatts_asks_for_the_column_and_the_day():
    name = "as_downloaded/pvwatts.csv"
    with pytest.raises(InputError, match="AC System Output"):
        read(name)
    with pytest.raises(InputError, match=r"319 days.*\n.*01-01 to 11-15"):
        read(name, column="AC System Output")
    for date in ("06-21", "2019-06-21", "21 June"):
        profile = read(name, column="AC System Output (W)", date=date)
        assert profile.in_kw
        assert profile.at([NOON_S]) == pytest.approx(float(row(name, "6", "21", "12")[10]) / 1000)


def test_smartstar_is_newest_first_in_epochs():
    name = "as_downloaded/smartstar_one_home.csv"
    with pytest.raises(InputError, match="Give `unit`"):
        read(name, "load")
    noon_utc = float(row(name, str(1301702400 + NOON_S))[1])
    assert read(name, "load", unit="kw").at([NOON_S]) == pytest.approx(noon_utc)
    local = read(name, "load", unit="kw", utc_offset="-04:00")
    assert local.at([NOON_S - 4 * 3600]) == pytest.approx(noon_utc)


def test_opendss_multipliers_need_a_step_and_do_not_wrap():
    name = "as_downloaded/opendss_multipliers_1s.CSV"
    with pytest.raises(InputError, match="`step"):
        read(name)
    with pytest.raises(InputError, match="runs from 00:00 to 00:48:32"):
        read(name, step="1s")
    profile = read(name, step="1s", start="12:00")
    assert profile.at([NOON_S + 300]) == pytest.approx(np.loadtxt(shared("profiles", name))[300])
