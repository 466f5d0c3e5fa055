"""Rules as the four points of an IEEE 1547 curve, which every inverter format takes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from voltvar.errors import InputError, name_some
from voltvar.rules.curve import MAX_DEADBAND_PU, MAX_SIGMA_PU, MIN_SLOPE_WIDTH_PU
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.settings import DEFAULT_KVAR_PER_KVA, DerRule, Nameplate

_RESPONSE_RANGE_S = (1.0, 90.0)
#: Tools compare with the standard's limits exactly, so a curve on a limit moves this far inside.
_INSIDE_PU = 1e-6
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_WHY_NOT = (
    "An incremental rule adds to the vars already flowing, and that is what keeps its steep slope "
    "stable. An IEEE 1547 curve has no such memory, so with the same points it could hunt."
)


@dataclass(frozen=True)
class DerCurve:
    """One DER's curve. Without ``enabled`` it has no vars; ``held`` is false if it is no curve."""

    rule: DerRule
    nameplate: Nameplate
    stem: str  # a name that is safe, and its own, in any file system and in OpenDSS
    held: bool
    enabled: bool
    deadband_pu: float
    sigma_pu: float  # from the reference to saturation
    q_max_kvar: float

    def points(self, centre_pu: float) -> list[tuple[float, float]]:
        """Return V1 to V4 in pu, each with its kvar, around a reference voltage."""
        return [
            (centre_pu - self.sigma_pu, self.q_max_kvar),
            (centre_pu - self.deadband_pu, 0.0),
            (centre_pu + self.deadband_pu, 0.0),
            (centre_pu + self.sigma_pu, -self.q_max_kvar),
        ]


def as_curves(rules: RuleSet, warnings: list[str]) -> list[DerCurve]:
    """Return every DER's curve, or refuse rules that are not curves."""
    stems = safe_stems([rule.name for rule in rules.ders])
    curves = [_curve(rule, stem) for rule, stem in zip(rules.ders, stems, strict=True)]
    others = [curve for curve in curves if not curve.held]
    kinds = ", ".join(dict.fromkeys(curve.rule.rule for curve in others))
    incremental = any(rule_type(curve.rule.rule).family == "proximal" for curve in others)
    why = _WHY_NOT if incremental else "Its law is not the standard's."
    if others and not any(curve.enabled for curve in curves):
        raise InputError(
            f"rules of the type {kinds} cannot be written as IEEE 1547 curves. {why}",
            remedy="Design curves with `voltvar design --rule curve`, or use `--format csv`.",
        )
    warn(
        warnings,
        others,
        f"No curve is written for {{}}, whose type is {kinds}. {why} The other DERs' curves were "
        "designed to work beside them; `--format csv` holds their settings.",
    )
    held = [curve for curve in curves if curve.held]
    warn(
        warnings,
        (c for c in held if c.rule.nameplate is None),
        "The rules give no nameplate for {}, so the var rating is taken as `q_max_kvar`, and the "
        f"kVA as that over {DEFAULT_KVAR_PER_KVA}. Vars are written as a share of these.",
    )
    warn(
        warnings,
        (c for c in held if c.enabled and c.q_max_kvar < c.rule.q_max_kvar * (1 - 1e-9)),
        "`q_max_kvar` is above the rating of {}, so the curve levels off at the rating.",
    )
    warn(
        warnings,
        (c for c in held if c.enabled and not _in_range(c)),
        "The curve of {} is outside IEEE 1547's ranges (deadband up to 0.03 pu, slope at least "
        "0.02 pu wide and ending within 0.18 pu, response 1 to 90 s). An inverter may refuse it.",
    )
    renamed = [f"{c.rule.name!a} as {c.stem}" for c in curves if c.stem != c.rule.name]
    if renamed:
        warnings.append(f"To be safe in file names and commands, this writes {name_some(renamed)}.")
    return curves


def warn(warnings: list[str], curves: Iterable[DerCurve], sentence: str) -> None:
    """Add one warning for all of these DERs, if there are any. Their names replace ``{}``."""
    names = [curve.stem for curve in curves]
    if names:
        warnings.append(sentence.replace("{}", name_some(names)))


def safe_stems(names: Sequence[str]) -> list[str]:
    """Return names of ASCII letters, digits, ``_`` and ``-`` that differ in more than case."""
    stems = []
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^\w-]+", "_", plain).lstrip("-")[:80] or "der"
        stems.append(f"{stem}_" if _WINDOWS_DEVICES.fullmatch(stem) else stem)
    taken: set[str] = set()
    # Names that are safe as they stand choose first, so that none is given to another DER.
    for index in sorted(range(len(names)), key=lambda i: stems[i] != names[i]):
        while stems[index].lower() in taken:
            stems[index] += f"_{index + 1}"
        taken.add(stems[index].lower())
    return stems


def _curve(rule: DerRule, stem: str) -> DerCurve:
    family = rule_type(rule.rule).family
    assumed_kva = rule.q_max_kvar / DEFAULT_KVAR_PER_KVA
    nameplate = rule.nameplate or Nameplate(rule.q_max_kvar, assumed_kva)
    q_max_kvar = min(rule.q_max_kvar, nameplate.kvar_max, nameplate.kva) * (family == "curve")
    deadband_pu = round(rule.deadband_pu, 7) if q_max_kvar else 0.0
    width_pu = rule.droop_pu_per_kvar * q_max_kvar if q_max_kvar else MAX_SIGMA_PU / 2
    if abs(width_pu - MIN_SLOPE_WIDTH_PU) < _INSIDE_PU:
        width_pu = MIN_SLOPE_WIDTH_PU + _INSIDE_PU
    sigma_pu = round(deadband_pu + width_pu, 7)
    if abs(sigma_pu - MAX_SIGMA_PU) < _INSIDE_PU:
        sigma_pu = MAX_SIGMA_PU - _INSIDE_PU
    if sigma_pu >= 0.5:
        raise InputError(
            f"its curve reaches its full vars only {sigma_pu:g} pu from the reference",
            place=f"DER {stem}",
            remedy="Check `droop_pu_per_kvar`, `deadband_pu` and `q_max_kvar`.",
        )
    held = family in ("curve", "off")
    return DerCurve(rule, nameplate, stem, held, q_max_kvar > 0, deadband_pu, sigma_pu, q_max_kvar)


def _in_range(curve: DerCurve) -> bool:
    return (
        curve.deadband_pu <= MAX_DEADBAND_PU
        and curve.deadband_pu + MIN_SLOPE_WIDTH_PU <= curve.sigma_pu <= MAX_SIGMA_PU
        and _RESPONSE_RANGE_S[0] <= curve.rule.response_s <= _RESPONSE_RANGE_S[1]
    )
