"""How a file was understood: the summary that `voltvar profile` and the report show."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Account:
    """Filled in as a file is read."""

    path: Path
    layout: str = ""
    rows: int = 0
    #: A heading or a channel, and what was made of it.
    columns: list[tuple[str, str]] = field(default_factory=list)
    #: Short answers on its times, units and gaps, by label.
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was inferred
    warnings: list[str] = field(default_factory=list)  # what may well be wrong
    filled: int = 0  # values that are interpolated because the file lacks them

    def sentences(self, texts: list[str]) -> list[str]:
        """Return notes or warnings once each, starting with the file's name."""
        name = self.path.name
        return [t if t.startswith(name) else f"{name}: {t}" for t in dict.fromkeys(texts)]
