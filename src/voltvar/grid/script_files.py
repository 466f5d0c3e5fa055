"""Finding and reading the files that an OpenDSS script names."""

from __future__ import annotations

import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from voltvar.errors import InputError
from voltvar.grid.script_syntax import bare
from voltvar.inputs.paths import find_file
from voltvar.inputs.text import read_text

_DATA_FILE = re.compile(
    r"""\b((?:csv|pqcsv|sng|dbl)?file)\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)""",
    re.IGNORECASE,
)


class ScriptFiles:
    """``digest`` takes in each data file, and ``remarks`` a sentence for what had to be mended."""

    def __init__(self, folder: Path, digest: Any, remarks: dict[str, None]) -> None:
        self.folder, self._digest, self.remarks = folder, digest, remarks
        self.also_in: Path | None = None
        #: The engine's own folder, and the name in it of each file that has been copied there.
        self.scratch = Path()
        self.copies: dict[Path, str] = {}
        self.variables: dict[str, str] = {}
        #: The names that were matched in another case.
        self.mended: dict[str, None] = {}

    def change_folder(self, written: str) -> None:
        folder = self.folder / written.replace("\\", "/")
        if folder.is_dir():
            self.folder = folder
        else:
            self.remarks[f"The model's folder {written} is not here; its own was used."] = None

    def find(self, written: str) -> Path:
        written = self.variables.get(written.lower(), written)
        name = written.replace("\\", "/").rsplit("/", 1)[-1]
        for folder in filter(None, (self.folder, self.also_in)):
            found = find_file(folder, written) or find_file(folder, f"{written}.dss")
            if found:
                if found.name not in (name, f"{name}.dss"):
                    self.mended[name] = None
                return found
        # A path from the author's own disk, to a file that came along with the model.
        found = find_file(self.folder, name) if re.match(r"[A-Za-z]:|[\\/]", written) else None
        if not found:
            raise InputError(
                f"there is no file '{written}' in {self.folder}",
                remedy="Copy the model's whole folder, or mend the name.",
            )
        self.remarks[f"Files named by a path that is not here were found in {self.folder}."] = None
        return found

    def read(self, path: Path) -> str:
        """Return a file's text. OpenDSS reads past the stray NUL bytes that some editors leave."""
        try:
            return read_text(path)
        except InputError as error:
            data = path.read_bytes() if "binary" in error.cause else b""
            cleaned, runs = re.subn(rb"\x00+", b" ", data)
            if not 0 < runs <= 2 + len(data) / 1000:
                raise
            (self.scratch / "cleaned").write_bytes(cleaned)
            with suppress(InputError):
                text = read_text(self.scratch / "cleaned")
                self.remarks[f"Stray NUL bytes in {path.name} were read as spaces."] = None
                return text
            raise

    def staged(self, line: str) -> str:
        """Return a line with each data file that it names replaced by a copy in `scratch`."""
        return _DATA_FILE.sub(self._stage, line)

    def _stage(self, match: re.Match[str]) -> str:
        binary = match[1].lower().startswith(("sng", "dbl"))
        return f"{match[1]}={self.copy(bare(match[2]), text=not binary)}"

    def copy(self, written: str, *, text: bool) -> str:
        """Copy a data file to where OpenDSS finds it under a plain name, in a plain encoding."""
        path = self.find(written)
        if path not in self.copies:
            name = self.copies[path] = f"data{len(self.copies)}"
            if text:
                (self.scratch / name).write_text(self.read(path), encoding="utf-8")
            else:
                shutil.copyfile(path, self.scratch / name)
            self._digest.update(path.read_bytes())
        return self.copies[path]
