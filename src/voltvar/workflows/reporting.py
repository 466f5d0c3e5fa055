"""Writing a folder's page again."""

from __future__ import annotations

from pathlib import Path

from voltvar.errors import InputError
from voltvar.results import report
from voltvar.results.comparison import Comparison
from voltvar.results.run import Run
from voltvar.results.validation import Validation
from voltvar.workflows.common import PathArgument


def write_report(folder: PathArgument) -> Path:
    """Write ``report.html`` again, from the tables.

    Args:
        folder: The results of a run, a comparison or a validation, finished or not.

    Returns:
        The path of the page.

    Raises:
        InputError: The folder holds no results, or cannot be written.
    """
    path = Path(folder)
    if not (path / "run.json").exists() and (path / "results" / "run.json").exists():
        path /= "results"  # where a federation leaves its run
    try:
        if (path / "comparison.json").is_file():
            report.write_comparison_report(Comparison(path))
        elif (path / "validation.json").is_file():
            report.write_validation_report(Validation(path))
        elif (path / "run.json").is_file():
            report.write_run_report(Run(path))
        else:
            raise InputError(
                "it holds no run, comparison or validation" if path.is_dir() else "it is no folder",
                file=folder,
                remedy="Give the --out folder of `voltvar run`, `compare` or `validate`.",
            )
    except (FileNotFoundError, KeyError, ValueError) as error:
        raise InputError(
            f"a file in it is missing or damaged ({type(error).__name__}: {error})",
            file=folder,
            remedy="Give the folder as voltvar wrote it, or run the study again.",
        ) from error
    return path / "report.html"
