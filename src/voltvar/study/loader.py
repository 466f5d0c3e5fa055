"""Loading and saving a study: overrides, paths, the DER table and bundled feeders."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from voltvar.errors import InputError, suggest
from voltvar.files import write_text
from voltvar.inputs.limits import MAX_YAML_BYTES
from voltvar.inputs.paths import find_file, find_path
from voltvar.inputs.text import read_text_noted
from voltvar.profiles.source import names_file
from voltvar.study.der_table import read_der_table
from voltvar.study.design_options import DesignOptions
from voltvar.study.overrides import OVERRIDE_PLACE, apply_override
from voltvar.study.schema import STUDY_FORMAT, Study
from voltvar.study.validation import Fault, Keys, place_of, validate
from voltvar.study.yaml_file import BACKSLASH_REMEDY, PlacedDict, load_yaml, parse_yaml

__all__ = ["bundled_feeders", "load_study", "load_yaml", "save_study", "validate"]

_ROLES = ("load", "solar")
_LOADERS_OWN = ("source", "notes")


def bundled_feeders() -> dict[str, Path]:
    """Return the master file of each bundled feeder, by name."""
    folder = Path(str(files("voltvar.feeders")))
    return {path.stem: path for path in sorted(folder.glob("*.dss"))}


def load_study(path: str | PathLike[str], overrides: Sequence[str] = ()) -> Study:
    """Read and check a study.

    Args:
        path: Its file, or the name of a bundled study.
        overrides: Changes to it, each as ``key.path=value``.

    Returns:
        The study, in which every path is absolute and exists.

    Raises:
        InputError: With every fault that was found, and the line of each.
    """
    file = _study_file(path)
    draft = _Draft(file)
    # Entries of `ders` can be changed only once it is known where the DERs come from.
    of_one_der = [override for override in overrides if override.lstrip().startswith("ders.")]
    draft.override([override for override in overrides if override not in of_one_der])
    draft.find_feeder()
    draft.read_ders()
    draft.override(of_one_der)
    for role in _ROLES:
        draft.find(("profiles", role, "file"), folder_too=True)  # Parquet may come in parts
    draft.find(("federation", "plant"))
    for key in _LOADERS_OWN:
        if key in draft.content:
            del draft.content[key]
            draft.faults.append(Fault((key,), f"unknown key '{key}'", "Remove it."))
    if str(draft.content.get("format")).isdecimal() and int(draft.content["format"]) > STUDY_FORMAT:
        # A later format's new keys would bury the one fault that matters.
        validate(Study, {"format": draft.content["format"], "feeder": ""}, file)
    study = validate(Study, draft.content, file, draft.faults)
    return study.model_copy(update={"source": file.absolute(), "notes": tuple(draft.notes)})


def load_design_options(overrides: Sequence[str] = ()) -> DesignOptions:
    """Return the default ``design`` section with overrides, for a problem that has no study."""
    content = PlacedDict({"feeder": "none"})
    for override in overrides:
        if not override.lstrip().startswith(("design.", "design=")):
            raise InputError(
                "a problem file takes only `design` keys",
                place=f"--set {override}",
                remedy="Write one like design.target_pu=1.01.",
            )
        content = apply_override(content, override)
    return validate(Study, content, Path("--set")).design


def save_study(study: Study, path: str | PathLike[str]) -> None:
    """Write a study with every default filled in. It loads as an equal one from anywhere."""
    content = study.model_dump(mode="json", by_alias=True)
    entries = [*(content["ders"] or ()), *content["events"], *content["profiles"].values()]
    for entry in entries:
        if isinstance(entry, dict):
            for key in [key for key, value in entry.items() if value is None]:
                del entry[key]
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(
        content,
        Dumper=dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=200,
    )
    write_text(Path(path), text)


def _study_file(path: str | PathLike[str]) -> Path:
    file = Path(path)
    master = bundled_feeders().get(str(path))
    if master and not file.is_file() and master.with_suffix(".yaml").is_file():
        return master.with_suffix(".yaml")
    if file.suffix.lower() == ".dss":
        raise InputError(
            "is an OpenDSS script, not a study",
            file=file,
            remedy="Write a study for it with `voltvar init FEEDER --out STUDY`.",
        )
    return file


class _Draft:
    """A study's content on its way from the file to the schema."""

    def __init__(self, file: Path) -> None:
        text, self.notes = read_text_noted(file, MAX_YAML_BYTES)
        content = parse_yaml(text, file=file)
        if not isinstance(content, PlacedDict | None):
            raise InputError(
                "is not a study, which is a mapping of `key: value`",
                file=file,
                remedy="Start with a line like `feeder: ieee13`, with a space after the colon.",
            )
        self.content = content or PlacedDict()
        self.folder = file.parent
        self.faults: list[Fault] = []
        self._spell_out_profiles()

    def override(self, overrides: Sequence[str]) -> None:
        for override in overrides:
            self.content = apply_override(self.content, override)
            self._spell_out_profiles()

    def _spell_out_profiles(self) -> None:
        for role in _ROLES:
            if names_file(written := self._get(("profiles", role))):
                self.content["profiles"][role] = PlacedDict({"file": written})

    def _get(self, keys: Keys) -> Any:
        value: Any = self.content
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def _search(self, keys: Keys, folder_too: bool = False) -> Path | None:
        overridden = place_of(self.content, keys).startswith(OVERRIDE_PLACE)
        finder = find_path if folder_too else find_file
        folders = (self.folder, Path()) if overridden else (self.folder,)
        return next(filter(None, (finder(folder, self._get(keys)) for folder in folders)), None)

    def find(self, keys: Keys, folder_too: bool = False, also: Sequence[str] = ()) -> Path | None:
        """Make the path at ``keys`` absolute, if there is one, or record why it cannot be."""
        written = self._get(keys)
        if not isinstance(written, str):
            return None
        found = self._search(keys, folder_too)
        if found:
            # On a copy, because an alias may share the original with another entry.
            parent = self.content
            for key in map(str, keys[:-1]):
                parent[key] = PlacedDict(parent[key])
                parent = parent[key]
            parent[str(keys[-1])] = str(found)
        else:
            cause = f"there is no file '{written}' from {self.folder.absolute()}"
            self.faults.append(Fault(keys, cause, self._missing_remedy(written, also)))
        return found

    def _missing_remedy(self, written: str, also: Sequence[str]) -> str:
        if not written.isprintable():
            return BACKSLASH_REMEDY
        parent, _, name = written.replace("\\", "/").rpartition("/")
        folder = find_path(self.folder, parent or ".")
        try:
            beside = sorted(p.name for p in folder.iterdir() if p.is_file()) if folder else []
        except OSError:
            beside = []
        remedy = "Paths are relative to the study file."
        if find_path(self.folder, written):
            return "It is a folder; name the file in it."
        return f"{suggest(name, [*also, *beside])} {remedy}" if beside or also else remedy

    def find_feeder(self) -> None:
        written, bundled = self._get(("feeder",)), bundled_feeders()
        name = written.strip().lower() if isinstance(written, str) else ""
        if name not in bundled or self._search(("feeder",)):
            self.find(("feeder",), also=list(bundled))
            return
        self.content["feeder"] = name
        study = bundled[name].with_suffix(".yaml")
        if "ders" not in self.content and study.is_file():
            ders = load_yaml(study).get("ders")
            if isinstance(ders, str):
                self.content["ders"] = str(study.parent / ders)
            elif ders:
                self.content["ders"] = [dict(der) for der in ders]  # without that file's lines

    def read_ders(self) -> None:
        if isinstance(self.content.get("ders"), str):
            table = self.find(("ders",))
            self.content["ders"], notes = read_der_table(table) if table else (None, [])
            self.notes += notes
