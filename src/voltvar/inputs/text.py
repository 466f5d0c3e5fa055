"""The one place where a user's bytes become text."""

from __future__ import annotations

import codecs
import re
import stat
from os import PathLike
from pathlib import Path

from voltvar.errors import InputError
from voltvar.inputs.limits import MAX_TEXT_BYTES

_MARKS = (  # UTF-32 first, because its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": ("a spreadsheet or a zip archive", "Save the sheet as CSV, or unpack it."),
    b"\xd0\xcf\x11\xe0": ("an Office document", "Save the sheet as CSV."),
    b"\x1f\x8b": ("a gzip archive", "Unpack it first."),
    b"%PDF-": ("a PDF document", "Give a plain text file."),
    b"{\\rtf": ("a rich text document", "Save it as plain text."),
    b"PAR1\x15": ("a Parquet table", "Give a plain text file."),
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_SAMPLE = 65536
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]


def read_text(path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text, with ``\\n`` line ends and no byte-order mark."""
    return read_text_noted(path, max_bytes)[0]


def read_text_noted(
    path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES
) -> tuple[str, list[str]]:
    """Return `read_text`'s result, and a sentence if the encoding had to be guessed."""
    return decode(_read_bytes(Path(path), max_bytes), path)[:2]


def decode(data: bytes, path: str | PathLike[str]) -> tuple[str, list[str], str]:
    """Return the text of some of a file's bytes, any note on its encoding, and that encoding."""
    for start, (kind, remedy) in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"is {kind}, not text", file=path, remedy=remedy)
    notes = []
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked_utf16(data))
    encoding = marked or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"starts as {marked.upper()} text, but is damaged or cut short",
                file=path,
                place=f"byte {error.start}",
                remedy="Save it again as UTF-8.",
            ) from error
        text, encoding = _decode_legacy(data)
        notes.append(
            f"{Path(path).name} is not UTF-8 and was read as {encoding}; "
            "save it as UTF-8 if names look wrong."
        )
    # Joined files carry marks in the middle, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text or len(_CONTROL.findall(text[:_SAMPLE])) > 2 + min(len(text), _SAMPLE) / 100:
        raise InputError("holds binary data, not text", file=path, remedy="Give a plain text file.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes, encoding


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device might never end
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise InputError(f"is {kind}", file=path, remedy="Give the path of a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"is {status.st_size / 2**20:,.1f} MB, above the limit of {max_bytes / 2**20:g} MB",
                file=path,
                remedy="Cut it down to what the study needs.",
            )
        return path.read_bytes()
    except (FileNotFoundError, ValueError) as error:
        raise InputError("there is no such file", file=path, remedy="Check the path.") from error
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}",
            file=path,
            remedy="Check its permissions, and close any program that has it open.",
        ) from error


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 text that is mostly ASCII, every other byte is zero."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    # Detectors are unreliable on a few accents, so ask one only about whole words of high bytes.
    words = re.findall(rb"[\x80-\xff]{4,}[^\r\n]{0,80}", data[: 16 * _SAMPLE])
    names = ["cp1252", "cp850"]  # the second gives every byte a meaning
    if words:
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words[:500]), cp_isolation=_OTHER_SCRIPTS).best()
        names[:0] = [best.encoding] if best else []
    for name in names[:-1]:
        try:
            return data.decode(name), name
        except UnicodeDecodeError:
            continue
    return data.decode(names[-1]), names[-1]
