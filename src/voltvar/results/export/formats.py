"""Choosing a format, and writing its files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

from voltvar.clock import format_time
from voltvar.errors import InputError, suggest
from voltvar.files import write_text
from voltvar.results.export.curves import DerCurve, as_curves
from voltvar.results.export.devices import device_script, device_table
from voltvar.results.export.epri import epri_files
from voltvar.results.export.opender_model import MODEL_FOLDER
from voltvar.results.export.opendss import opendss_files
from voltvar.results.export.sunspec import sunspec_files
from voltvar.results.export.table import table_files
from voltvar.rules.ruleset import RuleSet

Format = Literal["epri", "opendss", "sunspec", "csv"]
FORMATS: tuple[str, ...] = get_args(Format)

#: Each returns the text of its files by name, and adds to the warnings.
_CURVE_FORMATS: dict[str, Callable[[Sequence[DerCurve], list[str]], dict[str, str]]] = {
    "epri": epri_files,
    "opendss": opendss_files,
    "sunspec": sunspec_files,
}


@dataclass(frozen=True)
class Export:
    """The files written, and what was assumed, changed or left out.

    Attributes:
        files: The settings.
        warnings: Sentences for the user.
        model_files: For ``epri``, what OpenDER takes beside each settings file of the same name.
    """

    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    model_files: tuple[Path, ...] = ()


def export_rules(rules: RuleSet, format: Format, out: str | PathLike[str]) -> Export:
    """Write rules into the folder ``out``. If they are refused, nothing is written.

    ``csv`` holds every rule type. The others hold IEEE 1547 curves: they refuse rules among which
    there is no curve, and name the DERs that they leave out of a mixed fleet. ``csv`` and
    ``opendss`` also write the settings of regulators and capacitors, with or without a curve.
    """
    if format not in FORMATS:
        raise InputError(f"there is no format '{format}'", remedy=suggest(format, FORMATS))
    warnings = []
    if rules.verdict == "unstable":
        warnings.append("These rules were found to be unstable. Do not load them into inverters.")
    if format == "csv":
        texts = table_files(rules) | device_table(rules)
    else:
        texts = _curves_and_devices(rules, format, warnings)
    if rules.devices and format in ("csv", "opendss"):
        warnings.append(
            "The settings for regulators and capacitors suit the load and sun of one design "
            f"period, from {format_time(rules.from_s)}, and assume that the next push replaces "
            "them. Left on at peak load, they can let the voltage leave its range."
        )
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_text(folder / name, text)
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}",
            file=folder,
            remedy="Give a folder that you may write to, and close its files in other programs.",
        ) from error
    models = [name for name in texts if name.startswith(f"{MODEL_FOLDER}/")]
    return Export(
        tuple(folder / name for name in texts if not name.startswith(f"{MODEL_FOLDER}/")),
        tuple(warnings),
        tuple(folder / name for name in models),
    )


def _curves_and_devices(rules: RuleSet, format: str, warnings: list[str]) -> dict[str, str]:
    devices = device_script(rules) if format == "opendss" else {}
    if rules.devices and not devices:
        warnings.append(
            "These rules were designed with new settings for the regulators and capacitors, which "
            f"the format {format} cannot hold. `--format csv` writes them as a table."
        )
    try:
        return _CURVE_FORMATS[format](as_curves(rules, warnings), warnings) | devices
    except InputError as error:
        if not devices:
            raise
        warnings.append(f"Only the regulators and capacitors are written, since {error.cause}")
        return devices
