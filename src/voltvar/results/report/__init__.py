"""The pages. Each is one file, ``report.html``, that opens with no network."""

from voltvar.results.comparison import Comparison
from voltvar.results.report.comparison_page import comparison_page
from voltvar.results.report.run_page import run_page
from voltvar.results.report.validation_page import validation_page
from voltvar.results.run import Run
from voltvar.results.validation import Validation


def write_run_report(run: Run) -> None:
    run_page(run).write(run.path / "report.html")


def write_comparison_report(comparison: Comparison) -> None:
    comparison_page(comparison).write(comparison.path / "report.html")


def write_validation_report(validation: Validation) -> None:
    validation_page(validation).write(validation.path / "report.html")
