"""Output folders: what a run folder holds, and the guard against overwriting results."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from voltvar.errors import InputError, RunError, name_some
from voltvar.files import write_json
from voltvar.processes import is_running, this_process

RUN_FORMAT = 1
#: Begins the name of a list of what one command wrote, so that --overwrite removes nothing else.
_MANIFEST = ".voltvar-"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    ENTRIES = (
        "summary.json", "run.json", "journal.jsonl", "ders.parquet", "feeder.parquet",
        "nodes.parquet", "study.yaml", "report.html", "rules", "logs", "checkpoints", "swaps",
        "federation", "live.json", ".reserve", "devices.parquet", "curtailment.parquet",
    )  # fmt: skip

    def __truediv__(self, entry: str) -> Path:
        assert entry in self.ENTRIES, entry
        return self.path / entry

    def create(self, *, overwrite: bool, keep: Path | None = None) -> None:
        """Make an empty run folder."""
        self.refuse_if_live()
        claim_folder(self.path, "run", self.ENTRIES, overwrite=overwrite, keep=keep)
        self.make_subfolders()

    def make_subfolders(self) -> None:
        """Make those that are missing, as empty ones often are from a copy."""
        for entry in ("rules", "logs", "checkpoints", "swaps"):
            (self / entry).mkdir(exist_ok=True)

    def mark_live(self, rule_names: Iterable[str]) -> None:
        """Say that this process is running the study."""
        content = {"format": RUN_FORMAT, "process": this_process(), "rule_names": list(rule_names)}
        write_json(self / "live.json", content)

    def live(self) -> dict[str, Any] | None:
        """Return what a live run says of itself, or None if none is running here."""
        try:
            content: dict[str, Any] = json.loads((self / "live.json").read_bytes())
            ended = (self / "summary.json").exists() or not is_running(content["process"])
        except (OSError, ValueError, KeyError):
            return None
        return None if ended else content

    def refuse_if_live(self) -> None:
        if live := self.live():
            process = live["process"]
            raise InputError(
                f"a run is writing to this folder: process {process['pid']} on {process['host']}",
                file=self.path,
                remedy="Wait for it, stop it, or give another --out. If it was on another host "
                "and is gone, delete live.json.",
            )

    def read(self, entry: str) -> dict[str, Any]:
        """Return one of the folder's JSON files."""
        return read_versioned(self / entry, RUN_FORMAT)

    def journal(self) -> list[dict[str, Any]]:
        """Return the pushes, swaps, trips and warnings so far. A torn last line is passed over."""
        path = self / "journal.jsonl"
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]


def cannot_write(folder: RunFolder, error: OSError) -> RunError:
    return RunError(
        f"the results cannot be written: {error.strerror or error}",
        file=folder.path,
        remedy="Make room on the disk, then carry on with --resume.",
    )


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """Return a JSON object that voltvar wrote, if this release can read its format."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        newer = content["format"] > newest
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is damaged"
        raise InputError(
            f"cannot be read: {cause}", file=path, remedy="Give a folder that voltvar wrote."
        ) from error
    if newer:
        raise InputError(
            f"its format is {content['format']}, and this release reads up to {newest}",
            file=path,
            remedy="Upgrade voltvar.",
        )
    return content


def claim_folder(
    folder: Path, kind: str, entries: Iterable[str], *, overwrite: bool, keep: Path | None = None
) -> None:
    """Make ``folder`` ready to take ``entries``, clearing results of that kind only if told to.

    Other kinds of results stay, and so do the user's own studies, folders and input file ``keep``.
    """
    entries, manifest = list(entries), folder / f"{_MANIFEST}{kind}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        owners = {
            name: path.name.removeprefix(_MANIFEST)
            for path in folder.glob(f"{_MANIFEST}*")
            for name in path.read_text(encoding="utf-8").splitlines()
            if name == Path(name).name and name not in ("", "..")
        }
        if (folder / "run.json").exists():  # a copy may have lost its hidden files
            owners = {**dict.fromkeys(RunFolder.ENTRIES, "run"), **owners}
        ours = [name for name, owner in owners.items() if owner == kind]
        present = [name for name in dict.fromkeys(ours + entries) if (folder / name).exists()]
        for name in present:
            path, owner = folder / name, owners.get(name)
            precious = path.is_dir() or path.suffix == ".yaml" or path.resolve() == keep
            if owner != kind and (owner or precious):
                whose = f"`voltvar {owner}` wrote" if owner else "voltvar did not write"
                raise InputError(
                    f"it holds {name}, which {whose}, and this would replace it",
                    file=folder,
                    remedy="Give another --out.",
                )
        if present and not overwrite:
            raise InputError(
                f"it already holds results ({name_some(present, 2)})",
                file=folder,
                remedy="Give another --out, or add --overwrite.",
            )
        for path in (folder / name for name in present):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        manifest.write_text("\n".join(entries), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot be used as a folder for results: {error.strerror}",
            file=folder,
            remedy="Give another --out.",
        ) from error


def claim_file(path: Path, *, overwrite: bool) -> None:
    """Check that an output file may be written, and make its folder."""
    if path.is_dir() or (path.exists() and not overwrite):
        remedy = "Give another name" + ("." if path.is_dir() else ", or add --overwrite.")
        raise InputError("it already exists", file=path, remedy=remedy)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"its folder cannot be made: {error.strerror}", file=path, remedy="Give another name."
        ) from error
