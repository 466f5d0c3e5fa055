"""Every rule type as one CSV table."""

from __future__ import annotations

from dataclasses import fields

from voltvar.results.csv_file import csv_text
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import DerRule, Nameplate

_SETTINGS = [field.name for field in fields(DerRule) if field.name not in ("nameplate", "safe")]
_NAMEPLATE = [field.name for field in fields(Nameplate)]


def table_files(rules: RuleSet) -> dict[str, str]:
    """Return one row for each DER, with the rules file's names as headings."""
    rows = (
        [
            *(getattr(rule, name) for name in _SETTINGS),
            *(getattr(rule.nameplate, name, None) for name in _NAMEPLATE),
            rules.version,
            rules.from_s,
            rules.step_s,
        ]
        for rule in rules.ders
    )
    return {"rules.csv": csv_text([*_SETTINGS, *_NAMEPLATE, "version", "from_s", "step_s"], rows)}
