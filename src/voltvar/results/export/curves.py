"""Rules as IEEE 1547's modes and the four points of its curve, which every format takes."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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


#: The rule types that are modes of the standard under their own names.
_OPEN_LOOP_MODES = ("constant_pf", "constant_q", "watt_var")


class Side(NamedTuple):
    """Where one half of a curve levels off."""

    sigma_pu: float  # from the reference
    q_kvar: float
    at_rating: bool


@dataclass(frozen=True)
class DerCurve:
    """One DER's reactive power mode, and its Volt/VAR curve, which is flat in any other mode."""

    rule: DerRule
    nameplate: Nameplate
    stem: str  # a name that is safe, and its own, in any file system and in OpenDSS
    mode: str | None  # volt_var, off or one of _OPEN_LOOP_MODES. None if the standard has none
    deadband_pu: float
    inject: Side
    absorb: Side

    @property
    def held(self) -> bool:
        """Whether the standard's settings can hold its rule."""
        return self.mode is not None

    @property
    def enabled(self) -> bool:
        """Whether Volt/VAR is on."""
        return self.mode == "volt_var"

    @property
    def has_whole_nameplate(self) -> bool:
        """Rules of the first release do not say the priority, and their kW may not be a rating."""
        return self.nameplate.priority is not None

    @property
    def rated_v(self) -> float | None:
        """The rated voltage, which for an inverter with several phases is line to line."""
        plate = self.nameplate
        wye = (plate.phases or 1) > 1 and not plate.delta
        return plate.nominal_v * (math.sqrt(3) if wye else 1) if plate.nominal_v else None

    def points(self, centre_pu: float) -> list[tuple[float, float]]:
        """Return V1 to V4 in pu, each with its kvar, around a reference voltage."""
        return [
            (centre_pu - self.inject.sigma_pu, self.inject.q_kvar),
            (centre_pu - self.deadband_pu, 0.0),
            (centre_pu + self.deadband_pu, 0.0),
            (centre_pu + self.absorb.sigma_pu, -self.absorb.q_kvar),
        ]


def as_curves(rules: RuleSet, warnings: list[str]) -> list[DerCurve]:
    """Return every DER's curve, or refuse rules that are not curves."""
    stems = safe_stems([rule.name for rule in rules.ders])
    curves = [_curve(rule, stem) for rule, stem in zip(rules.ders, stems, strict=True)]
    others = [curve for curve in curves if not curve.held]
    kinds = ", ".join(dict.fromkeys(curve.rule.rule for curve in others))
    incremental = any(rule_type(curve.rule.rule).family == "proximal" for curve in others)
    why = _WHY_NOT if incremental else "Its law is not the standard's."
    if others and all(curve.mode in (None, "off") for curve in curves):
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
        (c for c in held if c.enabled and c.nameplate.kvar_rating < c.rule.q_max_kvar * (1 - 1e-9)),
        "`q_max_kvar` is above the rating of {}, so the curve levels off at the rating.",
    )
    warn(
        warnings,
        (c for c in held if c.enabled and not _in_range(_widened(c))),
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


def within_ranges(curves: Sequence[DerCurve], warnings: list[str]) -> list[DerCurve]:
    """Return the curves with any slope widened that a small var limit cuts too short."""
    widened = [_widened(curve) for curve in curves]
    warn(
        warnings,
        (new for new, old in zip(widened, curves, strict=True) if new != old),
        "The slope of {} reaches a var limit within 0.02 pu, which IEEE 1547 does not allow. It is "
        "widened to 0.02 pu, and so gives fewer vars there than were studied.",
    )
    return widened


def _widened(curve: DerCurve) -> DerCurve:
    least_pu = curve.deadband_pu + MIN_SLOPE_WIDTH_PU
    inject, absorb = (
        side._replace(sigma_pu=round(least_pu + _INSIDE_PU, 7))
        if side.at_rating and side.sigma_pu < least_pu
        else side
        for side in (curve.inject, curve.absorb)
    )
    return replace(curve, inject=inject, absorb=absorb)


def _curve(rule: DerRule, stem: str) -> DerCurve:
    kind = rule_type(rule.rule)
    assumed_kva = rule.q_max_kvar / DEFAULT_KVAR_PER_KVA
    plate = rule.nameplate or Nameplate(rule.q_max_kvar, assumed_kva)
    q_max_kvar = min(rule.q_max_kvar, plate.kvar_rating, plate.kva) * (kind.family == "curve")
    deadband_pu = round(rule.deadband_pu, 7) if q_max_kvar else 0.0

    def side(rating_kvar: float) -> Side:
        q_kvar = min(q_max_kvar, rating_kvar)
        width_pu = rule.droop_pu_per_kvar * q_kvar if q_kvar else MAX_SIGMA_PU / 2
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
        return Side(sigma_pu, q_kvar, rule.nameplate is not None and q_kvar == rating_kvar)

    mode = None
    if kind.family in ("curve", "off"):
        mode = "volt_var" if q_max_kvar else "off"
    elif rule.rule in _OPEN_LOOP_MODES:
        mode, rule = rule.rule, replace(rule, settings=kind.read_settings(rule.settings))
    return DerCurve(
        rule, plate, stem, mode, deadband_pu, side(plate.kvar_max), side(plate.absorb_kvar)
    )


def _in_range(curve: DerCurve) -> bool:
    least_pu = curve.deadband_pu + MIN_SLOPE_WIDTH_PU
    return (
        curve.deadband_pu <= MAX_DEADBAND_PU
        and all(least_pu <= side.sigma_pu <= MAX_SIGMA_PU for side in (curve.inject, curve.absorb))
        and _RESPONSE_RANGE_S[0] <= curve.rule.response_s <= _RESPONSE_RANGE_S[1]
    )
