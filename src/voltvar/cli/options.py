"""Arguments that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from voltvar.study.schema import Study

StudyFile = Annotated[
    Path, Argument(metavar="STUDY", help="A study file, or ieee13, ieee37 or ieee37_1ph.")
]
StudyOrProblem = Annotated[
    Path, Argument(metavar="STUDY_OR_PROBLEM", help="A study, or a problem file (.npz).")
]
RulesFile = Annotated[Path, Argument(metavar="RULES", help="A rules file (.json).")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override the study, as in time.start=15:00."),
]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE", help="A Python file with rule types of your own."),
]
Realtime = Annotated[bool, Option("--realtime", help="Keep to the wall clock.")]
Speed = Annotated[
    float | None, Option("--speed", metavar="N", help="Keep to N times the wall clock.")
]


def load_plugins(plugins: list[Path] | None) -> None:
    from voltvar.rules.registry import load_plugin

    for plugin in plugins or ():
        load_plugin(plugin)


def open_study(path: Path, overrides: list[str] | None, plugins: list[Path] | None) -> Study:
    """Load a study, before anything that is slow to import."""
    from voltvar.study.loader import load_study

    load_plugins(plugins)
    return load_study(path, overrides or ())
