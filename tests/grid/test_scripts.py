"""Models as they come from users' disks."""

import subprocess
import sys
from pathlib import Path

import pytest

from models import BASES, CIRCUIT, ONE_DER, small_study, solved, voltages
from support import write_study
from voltvar import InputError, inspect_study


@pytest.fixture
def tidy(tmp_path_factory):
    return voltages(solved(small_study(tmp_path_factory.mktemp("tidy"), ders=ONE_DER)))


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_output_commands_write_nothing_run_nothing_and_leave_the_directory(tmp_path, tidy, capfd):
    marker = tmp_path / "ran"
    noisy = f"""{BASES}
    new energymeter.m line.a
    new loadshape.s npts=2 interval=1 mult=[1 2] action=dblsave
    set datapath="{tmp_path}" demandinterval=yes tracecontrol=yes recorder=yes
    solve mode=daily number=24
    sho voltages
    Exp voltages "{tmp_path / "v.csv"}"
    plot profile
    save circuit dir="{tmp_path / "saved"}"
    dump
    "export" currents "{tmp_path / "i.csv"}"
    var @verb=export
    @verb powers "{tmp_path / "p.csv"}"
    help
    doscmd echo x > "{marker}"
    fileedit master.dss
    """
    study = small_study(tmp_path, noisy, ders=ONE_DER)
    before, directory = listing(tmp_path), Path.cwd()
    site = solved(study)
    assert voltages(site) == pytest.approx(tidy, abs=1e-6)
    assert (listing(tmp_path), Path.cwd(), capfd.readouterr().out) == (before, directory, "")
    assert "show, export, plot, save, dump, help, doscmd" in " ".join(site.notes)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_model_written_on_windows(tmp_path, tidy, encoding):
    folder = tmp_path / "Réseau (été) [v2] !"
    (folder / "Parts Here").mkdir(parents=True)
    files = {
        "Parts Here/Wires.DSS": CIRCUIT + "! façade, 20 °C\n/* new load.no\nbus1=x */\n",
        "Parts Here/Shape.csv": "1\n1\n",
        "XY.csv": "end, 1, 2\n",
        "Master.dss": 'Clear\nRedirect "parts here\\WIRES.dss" // réseau\n'
        'new loadshape.s npts=2 interval=1 mult=(file="PARTS HERE\\shape.CSV")\n'
        + BASES
        + "BusCoords C:\\Users\\someone\\xy.csv\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding=encoding, newline="\r\n")
    profiles = {"load": 1.0, "solar": 1.0}
    site = solved(write_study(folder, feeder="master.dss", ders=ONE_DER, profiles=profiles))
    assert voltages(site) == pytest.approx(tidy, abs=1e-6)
    assert site.describe()["map"]["buses"]["end"] == [1, 2]
    minds_case = not (folder / "MASTER.DSS").exists()  # Windows and macOS do not
    assert ("another case" in " ".join(site.notes)) == minds_case


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("redirect gone.dss", "no file 'gone.dss'"),
        ("redirect master.dss", "redirects to itself"),
        ("new line.c bus1=end bus2=far linecode=unknown", "unknown"),
        ("nonsense here", "nonsense"),
        ("new generator.g bus1=end model=6 usermodel=evil.dll", "library of code"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"master\.dss, line 6: .*{cause}"):
        solved(small_study(tmp_path, line))


def test_a_bad_command_is_named(tmp_path):
    with pytest.raises(InputError, match=r"study\.yaml, commands\[1\]"):
        solved(small_study(tmp_path, commands=["solve", "edit load.town kww=3"]))


def test_editing_an_element_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"commands\[0\].*load\.village"):
        solved(small_study(tmp_path, commands=["edit load.village kw=3"]))


def test_a_file_with_no_circuit(tmp_path):
    (tmp_path / "codes.dss").write_text("! only a comment\n")
    with pytest.raises(InputError, match="defines no circuit"):
        inspect_study(tmp_path / "codes.dss")


def test_a_50_hz_source_sets_the_base_frequency(tmp_path, tidy):
    circuit = CIRCUIT.replace("pu=1 ", "pu=1 frequency=50 ")
    site = solved(small_study(tmp_path, circuit=circuit, ders=ONE_DER))
    assert voltages(site) == pytest.approx(tidy, abs=1e-6)
    assert "50 Hz" in " ".join(site.notes)
    # The next model is at 60 Hz again.
    assert solved(small_study(tmp_path, ders=ONE_DER)).feeder.frequency_hz == 60


def test_a_thread_can_use_opendss_after_the_environment_has_grown():
    code = """if True:
        import os, threading
        os.environ["FIRST"] = "1"
        from voltvar.grid.context import DssContext
        engine, litter = DssContext(), []
        for i in range(300):
            os.environ[f"MORE{i}"] = "1"
            litter.append(b"\\xff" * (600 + 8 * i))
        thread = threading.Thread(target=engine.command, args=["new circuit.a"])
        thread.start()
        thread.join()
        print(engine.dss.Circuit.Name())
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "a"
