"""Decoding, and finding files that were named on Windows."""

import json

import pytest

from voltvar.errors import InputError
from voltvar.files import write_json
from voltvar.inputs.paths import find_file
from voltvar.inputs.text import read_text, read_text_noted

TEXT = "name,bus\nMüller é,675.1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", end).encode(encoding))
    text, notes = read_text_noted(tmp_path / "f")
    assert text == TEXT
    assert bool(notes) == (encoding == "cp1252")


def test_our_json_reads_the_same_in_a_windows_code_page(tmp_path):
    content = {"façade": "‖X‖₂", "ders": ["Łódź"] * 600}
    write_json(tmp_path / "f", content)
    assert json.loads((tmp_path / "f").read_text("cp1252")) == content


def test_another_script_is_not_read_as_western_accents(tmp_path):
    text = "! Распределительная сеть, нагрузка и напряжение на подстанции\n"
    (tmp_path / "f").write_bytes(text.encode("cp1251"))
    assert read_text(tmp_path / "f") == text


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"PK\x03\x04rest", "Save the sheet as CSV"),
        (bytes(range(256)), "binary"),
        ("abc".encode("utf-16")[:-1], "cut short"),
        (b"x" * 2000, "above the limit"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, said):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=said):
        read_text(tmp_path / "f", max_bytes=1000)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "f")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    "written",
    ["Géo [1]/Master.dss", "GÉO [1]\\master.DSS", ".\\ge\u0301o [1]\\..\\Géo [1]\\MASTER.dss"],
)
def test_backslashes_and_letter_case_are_resolved(tmp_path, written):
    file = tmp_path / "Géo [1]" / "Master.dss"
    file.parent.mkdir()
    file.touch()
    assert find_file(tmp_path, written).samefile(file)


@pytest.mark.parametrize("written", ["other.dss", ".", "a\x00b", "x" * 5000, "Q:\\a\\b.dss"])
def test_what_is_no_file_is_not_found(tmp_path, written):
    assert find_file(tmp_path, written) is None


def test_two_spellings_on_disk_are_not_guessed_between(tmp_path):
    (tmp_path / "Loads.dss").touch()
    if (tmp_path / "LOADS.dss").exists():
        pytest.skip("this file system ignores letter case")
    (tmp_path / "LOADS.dss").touch()
    assert find_file(tmp_path, "LOADS.dss").name == "LOADS.dss"
    with pytest.raises(InputError, match="could be any of"):
        find_file(tmp_path, "loads.dss")
