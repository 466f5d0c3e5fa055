"""Every rule type as one CSV table."""

from __future__ import annotations

from dataclasses import fields

from voltvar.results.csv_file import csv_text
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import DerRule, Nameplate

_SETTINGS = [f.name for f in fields(DerRule) if f.name not in ("nameplate", "safe", "settings")]
_NAMEPLATE = [field.name for field in fields(Nameplate)]
# Columns keep their places from the first release, so the later ones go at the end.
_FIRST, _LATER = (
    _NAMEPLATE[: _NAMEPLATE.index("kvar_absorb_max")],
    _NAMEPLATE[_NAMEPLATE.index("kvar_absorb_max") :],
)
_SET = ("version", "from_s", "step_s")
_VOLT_WATT = ("v_pu", "p_pu", "response_s", "of_available")


def table_files(rules: RuleSet) -> dict[str, str]:
    """Return one row for each DER, with the rules file's names as headings."""
    own = dict.fromkeys(name for rule in rules.ders for name in rule.settings)
    headings = [*_SETTINGS, *_FIRST, *_SET, *_LATER, *(f"volt_watt_{key}" for key in _VOLT_WATT)]
    rows = []
    for rule in rules.ders:
        cells = vars(rule) | {key: getattr(rules, key) for key in _SET}
        cells |= _nameplate_cells(rule.nameplate) if rule.nameplate else {}
        rows.append([*map(cells.get, headings), *map(rule.settings.get, own)])
    return {"rules.csv": csv_text([*headings, *(f"settings.{name}" for name in own)], rows)}


def _nameplate_cells(plate: Nameplate) -> dict[str, object]:
    cells = vars(plate) | {"kvar_absorb_max": plate.absorb_kvar, "volt_watt": bool(plate.volt_watt)}
    for key, value in vars(plate.volt_watt).items() if plate.volt_watt else ():
        cells[f"volt_watt_{key}"] = " ".join(map(str, value)) if isinstance(value, tuple) else value
    return cells
