"""Running a user's OpenDSS script without letting it write, show or run anything.

The script is fed to the engine line by line. That is what lets file names be mended, output
commands be passed over, and errors name their file and line.
"""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from voltvar.errors import InputError, name_some
from voltvar.grid.context import DssContext
from voltvar.grid.library import DssError
from voltvar.inputs.paths import find_file
from voltvar.inputs.text import read_text

#: The commands that build or change a circuit. Every other one reports, writes or runs something.
_MODELLING = frozenset(
    """new edit more m ~ select enable disable reset open close clear clearall calcvoltagebases
    setkvbase buildy init allocateloads makebuslist makeposseq reduce interpolate rotate
    reconductor setloadandgenkv setbusxy batchedit reprocessbuses remove""".split()  # noqa: SIM905
)
#: Options that write files or start a time series of their own.
_DROPPED_OPTIONS = frozenset(
    """mode number hour sec time stepsize h editor casename demandinterval diverbose log recorder
    querylog tracecontrol overloadreport voltexceptionreport showexport dssvisualizationtool
    parallel activeactor cpu""".split()  # noqa: SIM905
)
_VALUE = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,]+"""
_FIRST_WORD = re.compile(r"""[\s,]*(~|"[^"]+"|'[^']+'|[(\[{][^)\]}]+.|[^\s=,(\["']+)\s*(=?)""")
_OPTION = re.compile(rf"([^\s=,]+)\s*=\s*({_VALUE})")
_DATA_FILE = re.compile(
    r"""\b((?:csv|pqcsv|sng|dbl)?file)\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)""",
    re.IGNORECASE,
)
_LIBRARY = re.compile(r"\b(userm\w*|shaftm\w*|dynadl+)\s*=\s*(?!none\b|\"\"|'')\S", re.IGNORECASE)
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^!/]|/(?!/))*""")
_TOO_MANY_CONTROL_ITERATIONS = 485


def compile_model(
    master: Path, commands: Sequence[str] = (), study: Path | None = None
) -> tuple[DssContext, list[str]]:
    """Return an engine that holds the model, and notes on what was mended or passed over."""
    engine, notes = _compile(master, commands, study, None)
    engine.select(engine.names("Vsource")[0])
    source_hz = engine.number("frequency")
    if source_hz != engine.dss.Solution.Frequency():
        # OpenDSS would solve at its default frequency, at which this source gives no voltage.
        engine, notes = _compile(master, commands, study, source_hz)
        engine.command(f"set frequency={source_hz}")
        notes.append(f"The base frequency was set to the source's {source_hz:g} Hz.")
    return engine, notes


def _compile(
    master: Path, commands: Sequence[str], study: Path | None, base_hz: float | None
) -> tuple[DssContext, list[str]]:
    engine = DssContext()
    with tempfile.TemporaryDirectory(prefix="voltvar-", ignore_cleanup_errors=True) as scratch:
        engine.dss.Basic.DataPath(scratch)
        if base_hz:
            engine.command(f"set defaultbasefrequency={base_hz}")
        script = _Script(engine, Path(scratch), master.parent)
        script.run_file(master, keep_folder=True)
        if not engine.dss.Basic.NumCircuits():
            raise InputError(
                "it defines no circuit",
                file=master,
                remedy="Give the master file: the one with `New Circuit`, or that redirects to it.",
            )
        script.also_in = study.parent if study else None
        for index, line in enumerate(commands):
            for text in line.splitlines():
                script.run_line(text, study, f"commands[{index}]")
        engine.dss.Basic.DataPath(tempfile.gettempdir())
    return engine, script.notes()


class _Script:
    def __init__(self, engine: DssContext, scratch: Path, folder: Path) -> None:
        self.engine, self.scratch, self.folder = engine, scratch, folder
        self.also_in: Path | None = None
        executive = engine.dss.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self.open_files: list[Path] = []
        self.variables: dict[str, str] = {}
        self.copies: dict[Path, str] = {}
        self.skipped: dict[str, None] = {}
        self.mended: dict[str, None] = {}
        self.remarks: dict[str, None] = {}

    def notes(self) -> list[str]:
        notes = list(self.remarks)
        if self.skipped:
            notes.append(
                "The model's own output and time-series lines were passed over: "
                f"{', '.join(self.skipped)}."
            )
        if self.mended:
            notes.append(f"File names were matched in another case: {name_some(self.mended)}.")
        return notes

    def run_file(self, path: Path, *, keep_folder: bool) -> None:
        if path.resolve() in self.open_files:
            raise InputError(f"{path.name} redirects to itself", remedy="Remove this line.")
        before, self.folder = self.folder, path.parent
        self.open_files.append(path.resolve())
        for number, line in _lines(read_text(path)):
            self.run_line(line, path, f"line {number}")
        self.open_files.pop()
        if not keep_folder:  # `compile` stays in the file's folder, and `redirect` comes back
            self.folder = before

    def run_line(self, line: str, file: Path | None, place: str) -> None:
        try:
            self._run(_without_comment(line))
        except DssError as error:
            raise InputError(
                f"OpenDSS refused `{line.strip()[:120]}`: {' '.join(error.args[-1].split())}",
                file=file,
                place=place,
                remedy="Mend the line, or comment it out with `!`.",
            ) from error
        except InputError as error:
            raise error.within(file, place) from None

    def _run(self, line: str) -> None:
        word = _FIRST_WORD.match(line)
        if not word:
            return
        self.engine.model_digest.update(line.encode())
        written = self.variables.get(word[1].lower(), _bare(word[1]))
        verb = "edit" if word[2] else _expand(written, self.commands)
        rest = line[word.end(1) :].strip()
        if verb in ("redirect", "compile"):
            self.run_file(self._find(_argument(rest)), keep_folder=verb == "compile")
        elif verb in ("buscoords", "latlongcoords"):
            self._read_coordinates(verb, rest)
        elif verb == "cd":
            self._change_folder(_argument(rest))
        elif verb in ("set", "solve"):
            self._set(rest)
            if verb == "solve":
                self._solve()
        elif verb == "var":
            self.variables.update({k.lower(): _bare(v) for k, v in _OPTION.findall(rest)})
            self.engine.command(line)
        elif verb in _MODELLING or verb not in self.commands:  # OpenDSS words the second's error
            if _LIBRARY.search(line):
                raise InputError(
                    "this line loads a library of code, which a study never does",
                    remedy="Use one of OpenDSS's built-in models for the element.",
                )
            self.engine.command(_DATA_FILE.sub(self._stage, line))
            if verb == "edit":
                self._check_edited(word[1].rpartition(".")[0] if word[2] else _argument(rest))
        else:
            self.skipped[verb] = None

    def _check_edited(self, target: str) -> None:
        """OpenDSS passes over an edit of something that is not there without a word."""
        target = target.lower()
        if "." not in target or "@" in target or self.engine.dss.Element.Name().lower() == target:
            return
        if self.open_files:
            self.remarks[f"The model edits {target}, which it does not have."] = None
        else:
            raise InputError(f"the model has no {target} to edit", remedy="Check its name.")

    def _set(self, rest: str) -> None:
        for written, value in _OPTION.findall(rest):
            option = _expand(written, self.options)
            if option == "datapath":
                self._change_folder(_bare(value))
            elif option in _DROPPED_OPTIONS:
                self.skipped[f"set {option}"] = None
            else:
                self.engine.command(_DATA_FILE.sub(self._stage, f"set {option}={value}"))

    def _solve(self) -> None:
        try:
            self.engine.command("solve")
            settled = self.engine.dss.Solution.Converged()
        except DssError as error:
            if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
                raise
            settled = False
        if not settled:
            self.remarks[
                "A `solve` in the model or its commands did not settle, so its taps may stand "
                "elsewhere than meant. Raise `maxiterations` and `maxcontroliter` before it."
            ] = None

    def _read_coordinates(self, verb: str, rest: str) -> None:
        try:
            self.engine.command(f'{verb} "{self._copy(_argument(rest), text=True)}"')
        except (InputError, DssError):
            self.remarks[f"The bus coordinates in {_argument(rest)} could not be read."] = None

    def _change_folder(self, written: str) -> None:
        folder = self.folder / written.replace("\\", "/")
        if folder.is_dir():
            self.folder = folder
        else:
            self.remarks[f"The model's folder {written} is not here; its own was used."] = None

    def _find(self, written: str) -> Path:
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

    def _stage(self, match: re.Match[str]) -> str:
        binary = match[1].lower().startswith(("sng", "dbl"))
        return f"{match[1]}={self._copy(_bare(match[2]), text=not binary)}"

    def _copy(self, written: str, *, text: bool) -> str:
        """Copy a data file to where OpenDSS finds it under a plain name, in a plain encoding."""
        path = self._find(written)
        if path not in self.copies:
            name = self.copies[path] = f"data{len(self.copies)}"
            if text:
                (self.scratch / name).write_text(read_text(path), encoding="utf-8")
            else:
                shutil.copyfile(path, self.scratch / name)
            self.engine.model_digest.update(path.read_bytes())
        return self.copies[path]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        elif "*/" in line:
            in_comment = False


def _without_comment(line: str) -> str:
    code = _CODE.match(line) if "!" in line or "//" in line else None
    return (code[0] if code else line).replace("\x1a", "").strip()


def _expand(word: str, names: list[str]) -> str:
    """Return what an abbreviation stands for: as in OpenDSS, the first name that it begins."""
    word = word.lower()
    return word if word in names else next((n for n in names if n.startswith(word)), word)


def _argument(rest: str) -> str:
    value = re.match(_VALUE, re.sub(r"^\w+\s*=\s*", "", rest))
    return _bare(value[0]) if value else ""


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[0] in "\"'([{" else value
