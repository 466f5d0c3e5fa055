"""A synthetic year at 15 minutes, settled, with active regulators and a design each day."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Measured, Row, measured_run, reference_study, scratch

SETTINGS = (
    "controls=active",
    "profiles={load: synthetic, solar: synthetic}",
    "time.start=00:00",
    "time.step=15min",
    "time.settle=true",
    "design.every=1d",
)


def days(count: int, keep: Path | None = None) -> Measured:
    options = [word for each in (*SETTINGS, f"time.duration={count}d") for word in ("--set", each)]
    return measured_run(reference_study("ieee123"), "--engine", "local", *options, keep=keep)


def opening_s(page: Path) -> float:
    """Return the seconds until a browser has drawn every figure."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began_s = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("body[data-drawn]")
        return time.perf_counter() - began_s


def measure() -> Iterator[Row]:
    with scratch() as month_folder, scratch() as year_folder:
        month, year = days(30, month_folder), days(365, year_folder)
        pages = [folder / "run" / "report.html" for folder in (year_folder, month_folder)]
        sizes_mb = [page.stat().st_size / 1e6 for page in pages]
        opens_s = [opening_s(page) for page in pages]
    unsettled = f"{year.summary['unsettled_steps']} of {year.summary['steps']:,} steps unsettled"
    for what, (ours, peer), unit in (
        (f"time, with {unsettled}", (year.wall_s, month.wall_s), ",.0f} s"),
        ("memory", (year.peak_mb, month.peak_mb), ",.0f} MB"),
        ("size of the report", sizes_mb, ".1f} MB"),
        ("time to draw the report", opens_s, ".1f} s"),
    ):
        text = "{:" + unit
        yield (
            f"A synthetic year on ieee123, local engine: {what}",
            text.format(ours),
            f"30 days, {text.format(peer)}",
            f"{ours / peer:.2f}",
        )
