"""How profile files are understood, before any run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from voltvar.errors import InputError
from voltvar.inputs.paths import find_path
from voltvar.profiles.plausibility import check_daylight
from voltvar.profiles.reader import preview_profile
from voltvar.profiles.source import ProfileFile, Role
from voltvar.profiles.summary import summarize_profile
from voltvar.study.overrides import apply_override
from voltvar.study.schema import Study
from voltvar.study.validation import validate
from voltvar.study.yaml_file import PlacedDict


def preview_file(path: Path, role: Role, keys: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Return the summary of a whole file. ``keys`` are a profile's, written like ``unit=kw``."""
    content: Any = PlacedDict({"file": str(find_path(Path.cwd(), path) or path)})
    for key in keys:
        content = apply_override(content, key.removeprefix(f"profiles.{role}."))
    profile = preview_profile(validate(ProfileFile, content, Path("--set")), role)
    if role == "solar" and profile.account:
        profile.account.warnings += check_daylight(profile, range(len(profile.columns)))
    return [summarize_profile(profile, role, None)]


def preview_study(study: Study) -> list[dict[str, Any]]:
    """Return the summary of each of a study's files, as a run would read and check it."""
    from voltvar.simulation.setup.site import Site

    summaries = Site.build(study).conditions.files.summaries
    if not summaries:
        raise InputError(
            "takes no profile from a file",
            file=study.source,
            remedy="Name one under `profiles`, or give the file itself to this command.",
        )
    return summaries


def write_preview(title: str, summaries: Sequence[dict[str, Any]], out: Path) -> None:
    """Write the summaries as one page that needs no network."""
    from voltvar.results.report.profile_sections import profile_page

    out.parent.mkdir(parents=True, exist_ok=True)
    profile_page(title, summaries).write(out)
