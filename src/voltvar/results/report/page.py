"""What every page is made of, and how it becomes one file that needs no network."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from voltvar.files import write_text

#: Plotly's ``data`` and ``layout``. With ``clock``, x is in seconds and shown as a time of day.
Figure = dict[str, Any]


class Link(NamedTuple):
    text: str
    href: str


class Tile(NamedTuple):
    label: str
    value: str
    unit: str = ""


@dataclass(frozen=True)
class PageTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    text_columns: int = 1  # the others hold numbers
    folded: str | None = None  # the words to click on, if it starts closed
    marked: int | None = None  # a row to stand out


@dataclass(frozen=True)
class PageSection:
    title: str
    text: str
    figures: Sequence[Figure] = ()
    table: PageTable | None = None
    side_by_side: bool = False
    view: str | None = None  # a function in ders.js, which draws from the page's ``ders``


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    lead: str
    facts: Sequence[tuple[str, str]]
    sections: Sequence[PageSection]
    tiles: Sequence[Tile] = ()
    alert: str | None = None  # why the result is not whole
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    ders: dict[str, Any] = field(default_factory=dict)

    def write(self, path: Path) -> None:
        here = files(__package__)
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        content = {
            "figures": [f for each in self.sections for f in each.figures],
            "ders": self.ders,
        }
        data = json.dumps(_plain(content), separators=(",", ":"), allow_nan=False)
        scripts = [files("plotly") / "package_data" / "plotly.min.js"]
        scripts += [here / "ders.js", here / "page.js"]
        text = environment.from_string((here / "page.html.j2").read_text("utf-8")).render(
            page=self,
            release=version("voltvar"),
            style=(here / "page.css").read_text("utf-8"),
            data=data.replace("<", "\\u003c"),  # so that no name can close the script element
            scripts=[script.read_text("utf-8") for script in scripts],
        )
        write_text(path, text.encode(errors="replace").decode())  # a name can hold half a letter


def _plain(value: Any) -> Any:
    """Return JSON's own types, with None for NaN and without digits that no plot can show."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(value, 3) if abs(value) >= 1000 else float(f"{value:.7g}")
    return value
