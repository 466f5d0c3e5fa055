"""What the workflows share."""

from __future__ import annotations

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from voltvar.errors import InputError
from voltvar.study.loader import bundled_feeders, load_study
from voltvar.study.schema import Study

PathArgument = str | PathLike[str]
#: Told a few times a second how the work stands. Its keys are for display, and may change.
Progress = Callable[[dict[str, Any]], None]


def as_study(study: Study | PathArgument) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def is_study_file(path: PathArgument) -> bool:
    """Tell a study, or a bundled one's name, from an OpenDSS master file."""
    if Path(path).is_file():
        return Path(path).suffix.lower() in (".yaml", ".yml", ".json")
    return str(path) in bundled_feeders() or Path(path).suffix.lower() in (".yaml", ".yml")


def is_problem_file(path: PathArgument) -> bool:
    return Path(path).suffix.lower() == ".npz"


def check_speed(speed: float | None) -> None:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"the speed is {speed:g}", remedy="Give a number above 0.")


def quiet(state: dict[str, Any]) -> None:
    """Show no progress."""
