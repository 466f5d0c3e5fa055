"""What a model opened, dispatched or defined means the same here as in OpenDSS."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from plain_series import our_series

from models import BASES, CIRCUIT, ONE_DER, plain_engine, small_study, solved, voltages
from voltvar import load_study

IDLE_DER = [{"name": "pv", "bus": "end", "kw": 0, "kva": 1}]
LATERAL = "new line.c bus1=end bus2=far r1=0.1 x1=0.2\nnew load.far bus1=far kw=500\n"
BATTERY = (
    "new storage.b bus1=end kwrated=300 kva=300 kwhrated=600 %idlingkw=0 "
    "%reserve=0 %effcharge=100 %effdischarge=100 "
)


def head_kva(folder, extra, *, steps=2, step="10min", **content):
    time = {"start": "12:00", "step": step, "duration": f"{steps * int(step[:-3])}min"}
    content = {"ders": IDLE_DER, "rule": "none", "design": {}, "time": time, **content}
    return our_series(load_study(small_study(folder, extra, **content)), folder)[1]


def plain_kva(folder, *commands):
    dss = plain_engine(folder / "master.dss", *commands, "solve")
    dss.Vsources.First()
    return -complex(*dss.CktElement.TotalPowers()[:2])


@pytest.mark.parametrize("controls", ["active", "fixed"])
@pytest.mark.parametrize(
    "opened",
    [
        "new fuse.f monitoredobj=line.c ratedcurrent=99\nopen line.c 1",
        "new fuse.f monitoredobj=line.c ratedcurrent=99 normal=[open open open]",
        "new recloser.r monitoredobj=line.c phasetrip=99 groundtrip=99\nopen line.c 1",
        "new fuse.f monitoredobj=line.c ratedcurrent=99 action=open",
        "edit line.c phases=1 bus1=end.1 bus2=far.1\nnew fuse.f line.c action=c\n~ action=open",
        "new relay.r monitoredobj=line.c normal=closed state=open",
        "new relay.r monitoredobj=line.c type=voltage kvbase=12.47\nopen line.c 1",
        "new swtcontrol.s switchedobj=line.c\nopen line.c 1",
        "new swtcontrol.s switchedobj=line.c normal=open",
        "new swtcontrol.s switchedobj=line.c normal=closed action=open",
    ],
)
def test_a_lateral_that_the_model_opened_stays_open_and_unmonitored(tmp_path, opened, controls):
    site = solved(small_study(tmp_path, LATERAL + opened, ders=IDLE_DER, controls=controls))
    head_kw, _, loss_kw = site.feeder.flows()
    assert head_kw - loss_kw == pytest.approx(600, abs=0.01)
    assert list(voltages(site)) == ["end.1", "end.2", "end.3"]
    assert any("far.1" in note for note in site.notes)


@pytest.mark.parametrize(
    "closed",
    [
        "new recloser.r monitoredobj=line.c phasetrip=99 groundtrip=99 normal=open state=closed",
        "new relay.r monitoredobj=line.c normal=open\nclose line.c 1",
        "new swtcontrol.s switchedobj=line.c normal=open lock=yes",
        "new swtcontrol.s switchedobj=line.c normal=open\ncalcv\nsolve\nclose line.c 1",
    ],
)
def test_a_normally_open_switch_that_the_model_closed_stays_closed(tmp_path, closed):
    assert head_kva(tmp_path, LATERAL + closed, controls="active").real.min() > 1100


def test_an_opened_capacitor_stays_open(tmp_path):
    extra = (
        "new capacitor.c bus1=end kvar=600\nnew capcontrol.c capacitor=c element=line.b\n"
        "open capacitor.c 1"
    )
    assert head_kva(tmp_path, extra).imag.min() > 200


def test_a_battery_goes_on_as_its_controller_left_it(tmp_path):
    extra = (
        BATTERY + "\nnew storagecontroller.c element=line.a modedischarge=peakshave kwtarget=450"
    )
    ours = head_kva(tmp_path, extra + BASES + "solve", bases="")
    assert ours == pytest.approx([plain_kva(tmp_path)] * 2, abs=0.1)
    assert ours.real.max() < 460


@pytest.mark.parametrize("step", ["5min", "30min"])
def test_a_battery_empties_when_its_energy_is_used(tmp_path, step):
    steps = 180 // int(step[:-3])
    extra = BATTERY + "%stored=99.9 dispmode=external state=discharging"
    giving = head_kva(tmp_path, extra, steps=steps, step=step).real < 400
    assert giving.tolist() == (np.arange(steps) < steps * 2 / 3).tolist()


def test_an_expcontrols_vars_fade_as_its_reference_follows_the_voltage(tmp_path):
    extra = (
        "new pvsystem.p bus1=end pmpp=2500 kva=3000\n"
        "new expcontrol.e slope=20 vregtau=60 deltaq_factor=0.3"
    )
    ours = head_kva(tmp_path, extra, steps=30, step="1min", controls="active")
    without = plain_kva(tmp_path, "set controlmode=off")
    assert ours[0].imag > without.imag + 300
    assert ours[-1].imag == pytest.approx(without.imag, abs=20)


@pytest.mark.parametrize(
    "extra",
    [
        "new generator.g bus1=mid kw=200 model=3 vpu=1 maxkvar=900 minkvar=-900",
        "new isource.i bus1=end amps=10",
    ],
)
def test_other_sources_are_no_part_of_the_head(tmp_path, extra):
    ours = head_kva(tmp_path, extra, ders=ONE_DER)[-1]
    assert ours == pytest.approx(
        plain_kva(tmp_path, "new generator.pv bus1=end kw=300 pf=1"), abs=0.5
    )


def test_an_island_that_a_current_source_feeds_keeps_its_base(tmp_path):
    extra = (
        f"{LATERAL}edit load.far model=2 pf=1\nnew isource.i bus1=far amps=22\n"
        "new capacitor.c bus1=far kvar=1"
    )
    site = solved(small_study(tmp_path, extra, ders=IDLE_DER, commands=["open line.c 2"]))
    assert voltages(site)["far.1"] == pytest.approx(22 * 3**0.5 * 12.47 / 500, abs=1e-3)


def test_a_generator_der_is_not_held_to_a_rating_that_opendss_ignores(tmp_path):
    extra = (
        "new loadshape.s npts=2 interval=12 mult=[4 5]\n"
        "new generator.g bus1=end kw=100 pf=1 daily=s"
    )
    assert head_kva(tmp_path, extra, ders=[{"name": "g"}])[0].real == pytest.approx(200, abs=2)


@pytest.mark.parametrize(
    ("interpolate", "load_kw"), [(True, [120, 200, 280]), (False, [120, 120, 360])]
)
def test_between_its_points_a_shape_is_interpolated_or_read_as_opendss_does(
    tmp_path, interpolate, load_kw
):
    (tmp_path / "day.csv").write_text("0.2\n" * 12 + "0.6\n" * 12)
    extra = (
        "new loadshape.s npts=24 interval=1 memorymapping=yes mult=(file=day.csv)\n"
        "edit load.town daily=s"
    )
    profiles = {"interpolate_shapes": interpolate}
    ours = head_kva(tmp_path, extra, steps=3, step="20min", profiles=profiles)
    assert ours.real == pytest.approx(load_kw, rel=0.01)


def test_the_source_follows_its_shape_and_a_note_says_so(tmp_path):
    extra = "new loadshape.dip npts=1 interval=1 mult=[0.9]\nedit vsource.source duty=dip"
    site = solved(small_study(tmp_path, extra, ders=IDLE_DER))
    assert site.feeder.v_pu == pytest.approx(0.886, abs=0.003)
    assert any("follows loadshape.dip" in note for note in site.notes)


def test_a_base_frequency_that_comes_late_holds_from_the_start(tmp_path):
    circuit = CIRCUIT.replace("c0=0", "c0=0 basefreq=50")
    late = head_kva(tmp_path, "set defaultbasefrequency=50", circuit=circuit)
    (tmp_path / "master.dss").write_text("set defaultbasefrequency=50\n" + circuit + BASES)
    assert late[0] == pytest.approx(plain_kva(tmp_path), abs=0.01)


EARLY_IMPORT = "import opendssdirect; os.environ.update({f'MORE{i}': 'x' for i in range(300)})"
AS_IN_CONDA = "vars(os).pop('memfd_create', None); "


@pytest.mark.parametrize("before", ["", EARLY_IMPORT, AS_IN_CONDA + EARLY_IMPORT])
def test_the_callers_directory_stays_and_threads_work_whatever_was_imported(tmp_path, before):
    study = small_study(tmp_path, ders=ONE_DER)
    (tmp_path / "elsewhere").mkdir()
    program = f"""
        import os, threading
        os.environ["FIRST"] = "1"
        {before}
        litter = [bytes([255]) * size for size in range(600, 3000, 8) for _ in range(5)]
        from voltvar import load_study
        from voltvar.grid.feeder import Feeder
        os.chdir("elsewhere")
        thread = threading.Thread(target=lambda: print(Feeder(load_study({str(study)!r})).solve(0)))
        thread.start()
        thread.join()
        print(os.path.basename(os.getcwd()))
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["True", "elsewhere"], done.stderr
