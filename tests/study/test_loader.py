"""The study file: values, faults, overrides, paths and saving."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import shared
from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_DERS
from voltvar.inputs.quantities import parse_duration, parse_time
from voltvar.study.loader import load_study, load_yaml, save_study
from voltvar.study.yaml_file import parse_yaml

STUDY = """\
feeder: Model\\MASTER.dss
ders:
  - &first {name: pv_a, bus: 675.10, kw: 4.5e2}
  - {<<: *first, name: off, rule: Curve}
profiles: {load: homes.csv, solar: 0.9}
time: {start: 11:30, duration: 70s, step: 700ms}
events:
  - {at: 12:30, der: PV_A, trip: 1min}
"""
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)


@pytest.fixture
def write(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "Master.dss").touch()
    (tmp_path / "homes.csv").touch()

    def write(text=STUDY):
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "study.yaml"

    return write


def test_yaml_guesses_nothing(write):
    content = load_yaml(write("a: [11:00, 675.10, off, 1e-3, 010, 2024-01-02, none, ~, 'null']"))
    assert content == {
        "a": ["11:00", "675.10", "off", "1e-3", "010", "2024-01-02", "none", None, "null"]
    }


def test_values_mean_what_was_typed(write, tmp_path):
    study = load_study(write())
    assert (tmp_path / "model" / "Master.dss").samefile(study.feeder)
    assert [(d.name, d.bus, d.kw, d.rule) for d in study.ders] == [
        ("pv_a", "675.10", 450, None),
        ("off", "675.10", 450, "curve"),
    ]
    assert (study.time.start_s, study.time.step_s, study.time.steps) == (41400, 0.7, 100)
    assert (study.events[0].der, study.events[0].at_s) == ("pv_a", 45000)
    assert study.profiles.load.file.samefile(tmp_path / "homes.csv")
    assert study.profiles.solar == 0.9


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("12:00 am", 0), ("12:30 PM", 45000), ("2pm", 50400), ("25:00:01.5", 90001.5)],
)
def test_times(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize(
    ("text", "seconds"), [("1h 30min", 5400), ("2 Hours", 7200), ("1e-1", 0.1)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


def test_every_fault_is_listed_with_its_line_and_the_nearest_key(write):
    text = "feeder: nowhere.dss\ntime:\n  strat: 11:00\nders:\n  - {name: a, bus: b, kw: x}\nrul: a"
    with pytest.raises(InputError) as caught:
        load_study(write(text))
    for part in (
        "has 4 faults",
        "line 1, feeder: there is no file 'nowhere.dss'",
        "line 3, time.strat: unknown key 'strat'. Did you mean 'start'?",
        "line 5, ders.0.kw: 'x' cannot be used here. Give a number",
        "line 6, rul: unknown key 'rul'. Did you mean 'rule'?",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("override", "said"),
    [
        ("ders.0.name=<img src=x>", "cannot be a DER's name"),
        ("ders.0.name==1+1", "cannot be a DER's name"),
        ("ders.0.name=-a", "cannot be a DER's name"),
        ("ders.1.name=PV_A", "two DERs are named"),
        ("ders.0.bus=675.1 kw=9", "cannot be a bus"),
        ("ders.0.element=PVSystem.a", "both `bus` and `element`"),
        ("ders.0.kw=", "has no rating"),
        ("ders.0.kw=nan", "finite"),
        ("ders.0={name: pv_a, kva: 5, kvar_max: 6}", "above its `kva`"),
        ("ders.0={name: pv_a, kw: 4,5}", "decimals with a point"),
        ("ders.7.rule=curve", "no entry '7'"),
        ("ders=[]", "lists 0 DERs"),
        ("rule=off", "write 'none'"),
        ("rule=acelerated", "Did you mean 'accelerated'"),
        ("events.0.rule=curve", "either `rule` or `trip`"),
        ("events.0.der=pv_x", "no DER 'pv_x'"),
        ("time.start=11", "not a time"),
        ("time.duration=71s", "not a whole number of"),
        ("time={duration: 500d, step: 1s}", "above the limit"),
        ("time.duration=1e999", "ten years"),
        ("federation.prefix=a/b", "cannot be a prefix"),
        ("profiles.load.unit=kv", "'peak'"),
        ("profiles.solar=cloudy", "not a profile"),
        ("feeder=model", "It is a folder"),
        ('feeder="model\\new.dss"', "Windows paths"),
        ("source=x", "unknown key 'source'"),
        ("format=2", "Upgrade voltvar"),
        ("time.start", "key.path=value"),
    ],
)
def test_faults_name_their_cause(write, override, said):
    with pytest.raises(InputError) as caught:
        load_study(write(), [override])
    assert said in str(caught.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("feeder: a\nfeeder: b", "line 2: `feeder` is given twice, first at line 1"),
        (BOMB, "counting what aliases repeat"),
        ("a: &a [*a]", "names nothing"),
        ("a: " + "[" * 100_000, "line 1"),
        ("a: " + "[" * 40 + "]" * 40, "nested more than"),
        ("a: !!python/name:os.getcwd", "tag"),
        ("time:\n\tstart: 11:00", "not tabs"),
        ('feeder: "C:\\Users\\me.dss"', "Windows paths"),
        ("a: 1\n---\nb: 2", "second document"),
        ("feeder:ieee13", "space after the colon"),
        ("", "`feeder` is missing"),
        ("format: 9\nnew_key: 1", "yaml, format: the study has format 9"),
    ],
    ids=lambda text: text[:20],
)
def test_files_that_are_refused(write, text, said):
    with pytest.raises(InputError) as caught:
        load_study(write(text))
    assert said in str(caught.value)


def test_too_many_ders_are_refused(write, tmp_path):
    (tmp_path / "d.csv").write_text("name\n" + "".join(f"p{i}\n" for i in range(MAX_DERS + 1)))
    with pytest.raises(InputError, match="20,001 DERs"):
        load_study(write(), ["ders=d.csv"])


def test_overrides_reach_lists_and_change_shapes(write, tmp_path, monkeypatch):
    here = tmp_path / "elsewhere"
    here.mkdir()
    for name in ("sun.csv", "homes.csv"):
        (here / name).touch()
    monkeypatch.chdir(here)
    study = load_study(
        write(),
        [
            "time.start=15:00",
            "ders.0.rule=none",
            "ders.OFF.kva=600",
            "commands.0=set loadmult=0.5",
            "profiles.solar.file=sun.csv",
            "profiles.load=homes.csv",
            "profiles.load.unit=kW",
        ],
    )
    assert study.time.start_s == 54000
    assert [(der.rule, der.kva) for der in study.ders] == [("none", None), ("curve", 600)]
    assert study.commands == ("set loadmult=0.5",)
    assert study.profiles.solar.file.samefile(here / "sun.csv")
    assert study.profiles.load.file.samefile(tmp_path / "homes.csv")
    assert study.profiles.load.unit == "kw"
    assert load_study(write(), ["profiles.load=1"]).profiles.load == 1
    with pytest.raises(InputError, match="no file"):  # only an override may look here
        load_study(write("feeder: ieee13\nprofiles: {solar: sun.csv}"))


def test_a_bundled_feeder_brings_its_ders(write):
    bundled = load_study("ieee13")
    study = load_study(write("feeder: ieee13\nevents:\n"), ["ders.0.rule=curve"])
    assert study.feeder == bundled.feeder == "ieee13"
    assert study.ders[1:] == bundled.ders[1:] != ()
    assert study.ders[0].rule == "curve"
    assert load_study(write("feeder: ieee13\nders:")).ders is None


def test_a_saved_study_loads_as_an_equal_one_from_anywhere(write, tmp_path):
    changes = [
        "profiles.load.utc_offset=-3.5",
        "profiles.load.columns=[1, b]",
        "ders.1.name='null'",
    ]
    study = load_study(write(), changes)
    save_study(study, tmp_path / "model" / "saved.yaml")
    assert load_study(tmp_path / "model" / "saved.yaml") == study != load_study(write())
    saved = load_yaml(tmp_path / "model" / "saved.yaml")
    assert (saved["format"], saved["design"]["every"], saved["controls"]) == ("1", "1h", "active")


@pytest.mark.parametrize(("name", "count"), [("ieee13", 9), ("ieee8500", 1177), ("smartds", 0)])
def test_reference_studies_load(name, count):
    assert len(load_study(shared("studies", f"{name}.yaml")).ders or ()) == count


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text(alphabet="ab1:-,[]{}&*!<\"'\\#|>?%\n \t\x01é", max_size=30))
def test_any_text_is_read_or_refused_as_input(text):
    try:
        content = parse_yaml(text)
    except InputError as error:
        assert error.remedy
    else:
        assert content is None or isinstance(content, str | list | dict)


def test_reading_needs_no_heavy_library():
    code = (
        "import sys, voltvar.study.loader, voltvar.profiles.reader, voltvar.profiles.synthetic;"
        "print(*{'torch', 'scipy', 'pandas', 'pyarrow', 'dss'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
