"""Profiles as values: interpolation, sharing out, and the synthetic ones."""

import numpy as np
import pytest

from voltvar.errors import InputError
from voltvar.profiles.profile import Profile
from voltvar.profiles.synthetic import synthetic_load, synthetic_solar

DAY_S = 86400


def named(*columns):
    return Profile(columns, [0, 1], np.ones((2, len(columns))))


def test_values_are_interpolated_and_never_held():
    profile = Profile(("a", "b"), [0, 10, 30], [[0, 4], [1, 4], [0, 8]])
    assert profile.at([0, 5, 25, 30]).tolist() == [[0, 4], [0.5, 4], [0.25, 7], [0, 8]]
    for outside_s in (-1, 31):
        with pytest.raises(InputError, match="has no value at"):
            profile.at([outside_s])
    assert Profile.constant(0.9).at([-1e9, 1e9]).tolist() == [[0.9], [0.9]]


def test_columns_go_to_the_elements_that_they_name():
    profile = named("Load.S2 (kW)", "s1_kw", "plant_w", "spare")
    loads = ["s1", "Load.s2", "s3", "plant_w", "plant"]
    assert profile.assign(loads).tolist() == [1, 0, -1, 2, -1]
    left_out, unused = profile.assignment_notes(loads, "loads")
    assert "s3, plant" in left_out
    assert "spare" in unused
    with pytest.raises(InputError, match="name the same element"):
        named("s1", "S1_kw").assign(loads)


def test_other_columns_are_dealt_out():
    assert named("x", "y").assign(list("abcde")).tolist() == [0, 1, 0, 1, 0]
    assert "dealt out" in named("x", "y").assignment_notes(list("abcde"))[0]


def test_synthetic_values_depend_on_the_seed_and_not_on_the_window():
    times_s = np.arange(DAY_S + 30_000, DAY_S + 50_000, 7.0)
    for make in (
        lambda seed, *window: synthetic_load(seed, 3, *window),
        lambda seed, *window: synthetic_solar(seed, *window, cloudy=True),
    ):
        short, long = make(1, times_s[0], times_s[-1]), make(1, 0, 5 * DAY_S)
        assert np.array_equal(short.at(times_s), long.at(times_s))
        assert not np.allclose(make(2, 0, 5 * DAY_S).at(times_s), long.at(times_s))
        assert long.first_s <= -DAY_S
        assert long.last_s >= 5 * DAY_S
        assert "synthetic" in long.notes[0]


def test_synthetic_load_peaks_in_the_evening():
    profile = synthetic_load(0, 1000, 0, DAY_S)
    hourly = profile.at(3600 * np.arange(24)).mean(axis=1)
    assert 18 <= hourly.argmax() <= 20
    assert hourly[3] < hourly[8] < hourly.max()
    assert 0 < profile.values.min() < profile.values.max() <= 1
    assert profile.values.nbytes < 2e6


def test_clouds_ramp_in_seconds_below_a_smooth_clear_day():
    times_s = np.arange(0.0, DAY_S)
    clear, cloudy = (synthetic_solar(0, 0, DAY_S, c).at(times_s)[:, 0] for c in (False, True))
    assert not cloudy[: 5 * 3600].any()
    assert (cloudy <= clear + 1e-3).all()
    assert np.abs(np.diff(clear)).max() < 1e-4
    assert 0.03 < np.abs(np.diff(cloudy)).max() < 0.2
