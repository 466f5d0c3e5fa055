"""Where a profile comes from, as the study states it."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from pydantic import Field

from voltvar.study.quantities import Duration, Section


class ProfileFile(Section):
    """A table of values over time."""

    file: Path
    unit: Literal["peak", "pu", "kw", "w", "kwh", "w/m2"] | None = None
    column: str | None = None
    step_s: Duration | None = Field(default=None, alias="step", gt=0)
    date: str | None = None


#: A number is a constant multiplier. ``model`` is the feeder's own load shapes, with a synthetic
#: profile if it has none. ``synthetic`` is a seeded day with clouds, and ``clear`` one without.
ProfileSource = ProfileFile | float | Literal["model", "synthetic", "clear"]
