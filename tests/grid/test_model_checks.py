"""What converters and old studies leave in a model is named, and sound models pass in silence."""

import pytest

from models import CIRCUIT, ONE_DER, small_study, solved
from support import shared
from voltvar import InputError, init_study, inspect_study, load_study, run_study
from voltvar.grid.feeder import Feeder
from voltvar.workflows.inspecting import bare_study

REGULATOR = """
new transformer.r phases=3 buses=[end out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.r transformer=r winding=2 vreg=120 ptratio=60
new line.s1 bus1=end bus2=between switch=yes
new line.s2 bus1=between bus2=out switch=yes
"""
HUNTING = """
new capacitor.c bus1=end kv=12.47 kvar=900
new capcontrol.hunts capacitor=c element=line.b type=kvar on=10 off=-300
"""
SERVICE = "new transformer.t buses=[end low] kvs=[12.47 0.48] kvas=[500 500]\n"
PLANTS = """
new pvsystem.p bus1=end pmpp=50 kva=60
new pvsystem.q bus1=mid pmpp=50 kva=60
new xycurve.v npts=2 xarray=[0.9 1.1] yarray=[1 -1]
"""
VOLT_VAR = "new invcontrol.i mode=voltvar vvc_curve1=v"
PERCENT = "new loadshape.s npts=2 interval=12 mult=[40 100]\n"


def warnings_of(folder, extra):
    study = small_study(folder, extra, ders=ONE_DER, controls="active", profiles={})
    return solved(study).feeder.warnings


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        (SERVICE + "new load.s bus1=low kw=50", "load.s (12.47 kV, where low.1 needs about 0.48)"),
        ("new load.home bus1=end.2 phases=1 kv=12.47 kw=5", "load.home"),
        ("new load.home bus1=end.1.2 phases=1 conn=delta kv=7.2 kw=5", "load.home"),
        ("new capacitor.c bus1=end kv=4.16 kvar=30", "capacitor.c"),
        ("new pvsystem.p bus1=end kv=0.48 pmpp=1 kva=1", "pvsystem.p"),
        ("new transformer.t phases=1 buses=[end.1 low.1] kvs=[12.47 0.24]", "transformer.t"),
        (PERCENT + "edit load.town daily=s", "loadshape.s (100, for load.town)"),
        (PERCENT + "new pvsystem.p bus1=end pmpp=5 kva=6 daily=s", "W/m2"),
        (PERCENT + "new storage.b bus1=end dispmode=follow daily=s", "for storage.b"),
        ("new pvsystem.p bus1=end pmpp=5 kva=6 irradiance=1000", "irradiance of pvsystem.p"),
        ("new fault.old bus1=end.1 r=500", "fault.old"),
        (REGULATOR, "transformer.r by line.s1 and line.s2"),
        ("new vsource.spare bus1=nowhere basekv=12.47", "vsource.spare, on bus nowhere"),
        (HUNTING, "never come to rest: capcontrol.hunts."),
    ],
)  # fmt: skip
def test_a_likely_mistake_gets_one_warning_that_names_it(tmp_path, extra, named):
    (warning,) = warnings_of(tmp_path, extra)
    assert named in warning


@pytest.mark.parametrize(
    "extra",
    [
        REGULATOR + "open line.s2 2",
        PERCENT + "edit load.town kw=1 daily=s",
        PERCENT + "edit loadshape.s npts=3\n~ mult=[1 0.5 1]\nedit load.town daily=s",
        PERCENT + "new pvsystem.p bus1=end pmpp=5 kva=6 irradiance=0.01 daily=s",
        "new loadshape.unused interval=1\nnew fault.old bus1=end.1 enabled=no",
        "new capacitor.series bus1=end bus2=beyond kv=1 kvar=300\nnew load.b bus1=beyond kw=9",
    ],
)
def test_what_only_looks_like_one_gets_none(tmp_path, extra):
    assert warnings_of(tmp_path, extra) == []


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("edit load.town kw=600 pf=95", r"load\.town \(pf=95\)"),
        ("edit load.town kw=600 pf=0", r"load\.town \(pf=0\)"),
        ("new generator.g bus1=end kw=9 pf=-90\nsolve", r"generator\.g \(pf=-90\)"),
        ("new loadshape.s interval=1 mult=[1 2]\nedit load.town daily=s", r"loadshape\.s has no"),
        (PERCENT + "~ npts=90000\nedit load.town daily=s", r"loadshape\.s has no points"),
        ("edit load.town kv=0", r"load\.town has a `kV`"),
        ("edit load.town model=8", r"`model` of load\.town"),
        (REGULATOR + "edit regcontrol.r bus=nowhere", r"regcontrol\.r senses bus nowhere"),
        (REGULATOR + "edit regcontrol.r ptratio=0", r"regcontrol\.r needs a `ptratio`"),
        (PLANTS + f"{VOLT_VAR} monbus=[x.1] monbusesvbase=[7200]\nsolve", "senses bus x"),
        (PLANTS + "new tshape.t npts=3\nedit pvsystem.p tdaily=t", r"tshape\.t has no points"),
        ("edit vsource.source bus1=elsewhere", "on bus elsewhere, reaches nothing"),
    ],
)
def test_a_model_that_can_mean_nothing_is_refused(tmp_path, extra, named):
    with pytest.raises(InputError, match=named):
        warnings_of(tmp_path, extra)


@pytest.mark.parametrize(
    ("extra", "ders"),
    [
        (f"disable pvsystem.p\n{VOLT_VAR}\n~ derlist=[pvsystem.p pvsystem.q]", None),
        (f"{VOLT_VAR} derlist=[q]\ndisable pvsystem.p", None),
        (f"{VOLT_VAR}\ndisable pvsystem.p", None),
        (f"new pvsystem.r bus1=end\n{VOLT_VAR}\ndisable pvsystem.p", [{"name": "r", "kw": 0}]),
        ("new expcontrol.e deltaq_factor=0.3\ndisable pvsystem.p", None),
        (f"{VOLT_VAR}\nnew line.c bus1=end bus2=x\nnew energymeter.m line.c\ndisable line.c", None),
    ],
)
def test_a_list_with_a_disabled_element_crashes_nothing_and_keeps_the_others(tmp_path, extra, ders):
    study = small_study(tmp_path, PLANTS + extra, ders=ders or ONE_DER, controls="active")
    assert abs(solved(study).feeder.engine.select("pvsystem.q").TotalPowers()[1]) > 0.1


def test_a_generator_that_holds_its_voltage_may_be_cut_off(tmp_path):
    extra = "new line.c bus1=end bus2=x\nnew generator.g bus1=x kw=200 model=3\nopen line.c 1"
    head_kw, _, loss_kw = solved(small_study(tmp_path, extra, ders=ONE_DER)).feeder.flows()
    assert head_kw - loss_kw == pytest.approx(300, abs=0.01)


def test_everything_is_reported_at_once_by_init_and_by_run(tmp_path):
    extra = (
        "edit load.town kw=600 pf=95 kv=4.16\nnew loadshape.s\nedit load.town daily=s\n"
        "new fault.f bus1=mid r=900"
    )
    study = small_study(tmp_path, extra, ders=ONE_DER, profiles={})
    for start in (
        lambda: run_study(study, tmp_path / "out"),
        lambda: init_study(tmp_path / "master.dss", tmp_path / "new.yaml"),
    ):
        with pytest.raises(InputError) as caught:
            start()
        for words in ("pf=95", "loadshape.s", "fault.f", "4.16 kV"):
            assert words in str(caught.value)


def test_a_warning_is_no_mere_note(tmp_path):
    extra = HUNTING + "new fault.old bus1=end.1 r=900"
    study = small_study(tmp_path, extra, ders=ONE_DER, controls="active", rule="none")
    for found in (inspect_study(study), run_study(study, tmp_path / "out", engine="local").summary):
        warnings = " ".join(set(found["warnings"]) - set(found["notes"]))
        assert "fault.old" in warnings
        assert "capcontrol.hunts" in warnings


def test_options_that_are_replaced_are_noted(tmp_path):
    extra = "set loadmodel=admittance tolerance=0.01 maxiterations=9 controlmode=static"
    (note,) = Feeder(load_study(small_study(tmp_path, extra, ders=ONE_DER))).notes
    for option in extra.split()[1:]:
        assert f"`{option}`" in note


def test_a_stray_nul_is_read_past_and_a_binary_file_is_not(tmp_path):
    circuit = CIRCUIT.replace("kvar=200", "kvar=200\0")
    feeder = Feeder(load_study(small_study(tmp_path, circuit=circuit, ders=ONE_DER)))
    assert feeder.loads[0].kvar == 200
    assert "NUL" in feeder.notes[0]
    with pytest.raises(InputError, match="binary"):
        Feeder(load_study(small_study(tmp_path, "\0\1\2" * 50, ders=ONE_DER)))


@pytest.mark.parametrize("name", ["ieee13", "ieee37", "ieee37_1ph"])
def test_the_bundled_feeders_get_no_warning(name):
    assert solved(name).feeder.warnings == []


def test_the_published_34_node_model_has_loads_across_the_wrong_voltage():
    """They are rated line to line, and their one node puts them between a phase and the ground."""
    (warning,) = Feeder(bare_study(shared("feeders/ieee/34Bus/ieee34Mod1.dss"))).warnings
    assert "load.d832_858sa (24.9 kV, where 832.1 needs about 14.4)" in warning
