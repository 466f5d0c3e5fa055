"""Running a user's OpenDSS script without letting it write, show or run anything.

The script is fed to the engine line by line. That is what lets file names be mended, output
commands be passed over, and errors name their file and line.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from voltvar.errors import InputError, name_some
from voltvar.grid.checks.findings import Findings
from voltvar.grid.checks.references import (
    check_references,
    drop_disabled_references,
    drop_outgrown_values,
    with_fuse_state,
    with_safe_der_list,
)
from voltvar.grid.context import DssContext
from voltvar.grid.library import TOO_MANY_CONTROL_ITERATIONS, DssError
from voltvar.grid.model_state import restless_controls
from voltvar.grid.script_files import ScriptFiles
from voltvar.grid.script_syntax import (
    FIRST_WORD,
    OPTION,
    argument,
    bare,
    expand,
    numbered_lines,
    without_comment,
)

#: The commands that build or change a circuit. Every other one reports, writes or runs something.
_MODELLING = frozenset(
    """new edit more m ~ select enable disable reset open close clear clearall calcvoltagebases
    setkvbase buildy init allocateloads makebuslist makeposseq reduce interpolate rotate
    reconductor setloadandgenkv setbusxy batchedit reprocessbuses remove""".split()  # noqa: SIM905
)
#: These would rebuild the circuit, or undo how the study solves it.
_NOT_IN_EVENTS = frozenset("clear clearall makeposseq reduce remove allocateloads".split())  # noqa: SIM905
_OPTIONS_IN_EVENTS = ("loadmult", "genmult", "pricesignal")
#: Options that write files or start a time series of their own.
_DROPPED_OPTIONS = frozenset(
    """mode number hour sec time stepsize h editor casename demandinterval diverbose log recorder
    querylog tracecontrol overloadreport voltexceptionreport showexport dssvisualizationtool
    parallel activeactor cpu""".split()  # noqa: SIM905
)
_LIBRARY = re.compile(r"\b(userm\w*|shaftm\w*|dynadl+)\s*=\s*(?!none\b|\"\"|'')\S", re.IGNORECASE)
#: A mapped shape cannot be read back from the engine, and loading it gives the same values.
_MEMORY_MAPPING = re.compile(r"""(?<=[\s,~.])(mem[a-z]*\s*=\s*["'(\[]?)[yt]\w*""", re.IGNORECASE)
_DER_LIST = re.compile(r"\b(der|pvs)\w*\s*=", re.IGNORECASE)
_ACTION = re.compile(r"\ba[ction]*\s*=", re.IGNORECASE)
_LISTING_BUSES = frozenset(
    "calcvoltagebases buildy makebuslist reprocessbuses interpolate reduce allocateloads".split()  # noqa: SIM905
)
_DEFAULT_HZ = 60


def compile_model(
    master: Path, commands: Sequence[str] = (), study: Path | None = None
) -> tuple[DssContext, list[str]]:
    """Return an engine that holds the model, and notes on what was mended or passed over."""
    script = load_model(master, commands, study)
    return script.engine, script.notes()


def load_model(master: Path, commands: Sequence[str] = (), study: Path | None = None) -> Script:
    """Run a master file and then a study's commands. Raises `InputError` with the line at fault."""
    script = _load(master, commands, study, None)
    engine = script.engine
    base_hz, solved_hz = float(engine.ask("get basefrequency")), engine.dss.Solution.Frequency()
    engine.select(engine.names("Vsource")[0])
    source_hz = engine.number("frequency")
    if source_hz == solved_hz:
        return script
    # OpenDSS would solve at a frequency at which this source gives no voltage.
    set_late = source_hz == _DEFAULT_HZ != base_hz and "Frequency" not in engine.stated()
    meant_hz = base_hz if set_late else source_hz
    script = _load(master, commands, study, meant_hz)
    script.engine.command(f"set frequency={meant_hz}")
    script.remarks[
        f"The model sets its base frequency of {meant_hz:g} Hz only after `new circuit`, so it was "
        "applied from the start."
        if set_late
        else f"The base frequency was set to the source's {meant_hz:g} Hz."
    ] = None
    return script


def _load(
    master: Path, commands: Sequence[str], study: Path | None, base_hz: float | None
) -> Script:
    script = Script(DssContext(), master.parent)
    engine = script.engine
    with script.running():
        if base_hz:
            engine.command(f"set defaultbasefrequency={base_hz}")
        script.run_file(master, keep_folder=True)
        if not engine.dss.Basic.NumCircuits():
            raise InputError(
                "it defines no circuit",
                file=master,
                remedy="Give the master file: the one with `New Circuit`, or that redirects to it.",
            )
        script.files.also_in = study.parent if study else None
        for index, line in enumerate(commands):
            for text in line.splitlines():
                script.run_line(text, study, f"commands[{index}]")
    if not (engine.dss.Basic.NumCircuits() and engine.names("Vsource")):
        raise InputError(
            "it leaves no circuit with a voltage source",
            file=study or master,
            remedy="Remove the line that clears the circuit or disables its Vsource.",
        )
    script.drop_references(complete=True)
    return script


class Script:
    """An engine, and what the lines that it was given have left to remember."""

    def __init__(self, engine: DssContext, folder: Path) -> None:
        self.engine = engine
        #: The options that were set, and the elements that a `close` command named.
        self.options_set: set[str] = set()
        self.closed: set[str] = set()
        self._in_event = False
        executive = engine.dss.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self.open_files: list[Path] = []
        self.skipped: dict[str, None] = {}
        self.remarks: dict[str, None] = {}
        self.files = ScriptFiles(folder, engine.model_digest, self.remarks)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Give the engine a folder of its own, for data files and for whatever it writes."""
        self.engine.confine()
        with tempfile.TemporaryDirectory(prefix="voltvar-", ignore_cleanup_errors=True) as scratch:
            self.files.scratch, self.files.copies = Path(scratch), {}
            self.engine.dss.Basic.DataPath(scratch)
            try:
                yield
            finally:
                self.engine.dss.Basic.DataPath(tempfile.gettempdir())

    def notes(self) -> list[str]:
        notes = list(self.remarks)
        if self.skipped:
            notes.append(
                "The model's own output and time-series lines were passed over: "
                f"{', '.join(self.skipped)}."
            )
        if self.files.mended:
            notes.append(
                f"File names were matched in another case: {name_some(self.files.mended)}."
            )
        return notes

    def run_file(self, path: Path, *, keep_folder: bool) -> None:
        if path.resolve() in self.open_files:
            raise InputError(f"{path.name} redirects to itself", remedy="Remove this line.")
        before, self.files.folder = self.files.folder, path.parent
        self.open_files.append(path.resolve())
        for number, line in numbered_lines(self.files.read(path)):
            self.run_line(line, path, f"line {number}")
        self.open_files.pop()
        if not keep_folder:  # `compile` stays in the file's folder, and `redirect` comes back
            self.files.folder = before

    def run_event(self, text: str, study: Path | None, place: str) -> None:
        """Run an event's lines, on a circuit that stays in place and that the study solves."""
        self._in_event = True
        with self.running():
            for line in text.splitlines():
                self.run_line(line, study, place)

    def run_line(self, line: str, file: Path | None, place: str) -> None:
        try:
            self._run(without_comment(line))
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
        word = FIRST_WORD.match(line)
        if not word:
            return
        self.engine.model_digest.update(line.encode())
        written = self.files.variables.get(word[1].lower(), bare(word[1]))
        verb = "edit" if word[2] else expand(written, self.commands)
        rest = line[word.end(1) :].strip()
        new_circuit = verb == "new" and argument(rest).lower().startswith("circuit.")
        if self._in_event and (verb in _NOT_IN_EVENTS or new_circuit):
            raise InputError(
                f"`{line[:60]}` rebuilds the circuit, which an event cannot do",
                remedy="Put it under `commands`, which run before the start.",
            )
        if verb in ("redirect", "compile"):
            self.run_file(self.files.find(argument(rest)), keep_folder=verb == "compile")
        elif verb in ("buscoords", "latlongcoords"):
            self._read_coordinates(verb, rest)
        elif verb == "cd":
            self.files.change_folder(argument(rest))
        elif verb in ("set", "solve"):
            self._set(rest)
            if verb == "solve" and not self._in_event:
                self._solve()
        elif verb == "var":
            self.files.variables.update({k.lower(): bare(v) for k, v in OPTION.findall(rest)})
            self.engine.command(line)
        elif verb in _MODELLING or verb not in self.commands:  # OpenDSS words the second's error
            if _LIBRARY.search(line):
                raise InputError(
                    "this line loads a library of code, which a study never does",
                    remedy="Use one of OpenDSS's built-in models for the element.",
                )
            line = self._made_safe(verb, line)
            self.engine.command(self.files.staged(line))
            if verb == "close":
                self.closed.add(argument(rest).lower())
            if verb in ("edit", "enable", "disable"):
                target = word[1].rpartition(".")[0] if word[2] else argument(rest)
                self._check_edited(verb, target)
        else:
            self.skipped[verb] = None

    def drop_references(self, *, complete: bool = False) -> None:
        """Make the model safe for OpenDSS to number its nodes."""
        if self.engine.dss.Basic.NumCircuits():
            self.remarks |= dict.fromkeys(drop_disabled_references(self.engine, complete=complete))

    def _made_safe(self, verb: str, line: str) -> str:
        """Return a line in a form that cannot crash the engine, and make the model ready for it."""
        if verb in _LISTING_BUSES:
            self.drop_references()
        elif _DER_LIST.search(line) and self._target(verb, line).startswith("invcontrol."):
            line = with_safe_der_list(self.engine, line)
        elif _ACTION.search(line) and self._target(verb, line).startswith("fuse."):
            line = with_fuse_state(line)
        elif verb != "new" and "np" in line.lower():
            kind, name, *_ = [*self._target(verb, line).split("."), ""]
            if kind == "loadshape":
                drop_outgrown_values(self.engine, name, line)
        return _MEMORY_MAPPING.sub(r"\1no", line)

    def _target(self, verb: str, line: str) -> str:
        """Return the element, or the pattern of elements, that a line defines or edits."""
        word = FIRST_WORD.match(line)
        assert word
        if verb in ("more", "m", "~"):
            return str(self.engine.dss.Element.Name()).lower()
        return (word[1] if word[2] else argument(line[word.end(1) :].strip())).lower()

    def _check_edited(self, verb: str, target: str) -> None:
        """OpenDSS passes over an edit of something that is not there without a word."""
        target = target.lower()
        if "." not in target or re.search(r"[@*]|^circuit\.", target):
            return
        if self.engine.dss.Element.Name().lower() == target:
            return
        if self.open_files or not (verb == "edit" or self._in_event):
            self.remarks[f"The model {verb}s {target}, which it does not have."] = None
        else:
            raise InputError(f"the model has no {target} to {verb}", remedy="Check its name.")

    def _set(self, rest: str) -> None:
        for written, value in OPTION.findall(rest):
            option = expand(written, self.options)
            if option == "datapath":
                self.files.change_folder(bare(value))
            elif option in _DROPPED_OPTIONS:
                self.skipped[f"set {option}"] = None
            elif self._in_event and option not in _OPTIONS_IN_EVENTS:
                raise InputError(
                    f"an event cannot set `{option}`, only {', '.join(_OPTIONS_IN_EVENTS)}",
                    remedy="Put it under `commands`, which run before the start.",
                )
            else:
                self.options_set.add(option)
                self.engine.command(self.files.staged(f"set {option}={value}"))

    def _solve(self) -> None:
        self.drop_references()
        if self.engine.dss.Basic.NumCircuits():
            findings = Findings()
            check_references(self.engine, findings)
            findings.raise_errors()
        try:
            self.engine.command("solve")
            settled, restless = self.engine.dss.Solution.Converged(), ""
        except DssError as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                raise
            settled, restless = False, name_some(restless_controls(self.engine))
        if not settled:
            self.remarks[
                "A `solve` in the model or its commands did not settle, so its taps may stand "
                "elsewhere than meant. Raise `maxiterations` and `maxcontroliter` before it."
                + (f" Still acting: {restless}." if restless else "")
            ] = None

    def _read_coordinates(self, verb: str, rest: str) -> None:
        try:
            self.engine.command(f'{verb} "{self.files.copy(argument(rest), text=True)}"')
        except (InputError, DssError):
            self.remarks[f"The bus coordinates in {argument(rest)} could not be read."] = None
