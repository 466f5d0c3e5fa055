"""A problem as a NumPy ``.npz`` file, so that any simulator can use the designer."""

from __future__ import annotations

import hashlib
import json
import zipfile
import zlib
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from voltvar.analysis.active_power import ActivePower
from voltvar.analysis.problem import Channel, Problem, Regulators
from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.files import replacing
from voltvar.matrices import dense
from voltvar.rules.ruleset import nameplate_from_dict, nameplate_to_dict

PROBLEM_FORMAT = 1
_LAYOUT = (
    "A problem holds x (monitored × DERs), v0 (scenarios × monitored), kvar_max, der_names, "
    "and either der_rows or both x_der and v0_der."
)
_PLAUSIBLE_PU = (0.2, 2.0)

_Arrays = dict[str, Any]


def save_problem(problem: Problem, path: str | PathLike[str]) -> None:
    """Write a problem file. It keeps no time order, so it is designed for equilibria.

    The file holds ``x`` as an array, which takes 800 MB for 10,000 DERs.

    Args:
        problem: The linear model and its scenarios.
        path: The ``.npz`` file to write or replace.

    Raises:
        InputError: The file cannot be written.
    """
    x = dense(problem.x)
    arrays: _Arrays = {
        "format": PROBLEM_FORMAT,
        "x": x,
        "v0": problem.v0,
        "kvar_max": problem.kvar_max,
        "der_names": problem.der_names,
        **_own_voltages(problem, x),
    }
    if problem.monitored_names:
        arrays["monitored_names"] = problem.monitored_names
    if problem.kvar_available is not None:
        arrays["kvar_available"] = problem.kvar_available
    if problem.kvar_absorb_available is not None:
        arrays["kvar_absorb_available"] = problem.kvar_absorb_available
    if (power := problem.power) is not None:
        arrays |= {"r": dense(power.r), "r_der": dense(power.r_der)}
        arrays["available_kw"] = power.available_kw
        arrays["nameplates"] = [json.dumps(nameplate_to_dict(each)) for each in power.nameplates]
    channels = {"unbalance": problem.unbalance}
    if problem.regulators is not None:
        channels["relay"] = problem.regulators.relay
        arrays["relay_half_band_pu"] = problem.regulators.half_band_pu
    for prefix, channel in channels.items():
        if channel is not None and channel.names:
            arrays |= {f"{prefix}_{key}": value for key, value in vars(channel).items()}
    try:
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}", file=path, remedy="Choose another place."
        ) from error


def _own_voltages(problem: Problem, x: Floats) -> _Arrays:
    """Return ``der_rows`` if each DER's voltage is a monitored one, else its own arrays."""

    def digests(x: Floats, v0: Floats) -> list[bytes]:
        rows = zip(x, v0.T, strict=True)
        return [hashlib.sha256(np.concatenate(parts).tobytes()).digest() for parts in rows]

    x_der = dense(problem.x_der)
    row_of = {digest: i for i, digest in enumerate(digests(x, problem.v0))}
    rows = [row_of.get(digest) for digest in digests(x_der, problem.v0_der)]
    if None in rows:
        return {"x_der": x_der, "v0_der": problem.v0_der}
    return {"der_rows": rows}


def load_problem(path: str | PathLike[str]) -> Problem:
    """Read and check a problem file. Nothing in it is ever unpickled.

    Args:
        path: An ``.npz`` file, laid out as docs/formats.md says.

    Returns:
        The problem, whose scenarios have no order.

    Raises:
        InputError: The file cannot be read, or an array is missing, misshapen or implausible.
    """
    try:
        with Path(path).open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise InputError("it is not a NumPy .npz file", remedy=_LAYOUT)
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read({key: np.asarray(archive[key]) for key in archive.files})
    except InputError as error:
        raise InputError(error.cause, file=path, place=error.place, remedy=error.remedy) from error
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror or error}", file=path, remedy="Check the path."
        ) from error
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"its arrays cannot be read: {error}",
            file=path,
            remedy="Save plain arrays of numbers and text with numpy.savez, and no objects.",
        ) from error


def _read(arrays: _Arrays) -> Problem:
    if "format" in arrays and arrays["format"].tolist() != PROBLEM_FORMAT:
        raise InputError(
            f"its format is {arrays['format']}, and this release reads {PROBLEM_FORMAT}",
            remedy="Upgrade voltvar.",
        )
    x = _numbers(arrays, "x", None, None)
    monitored, ders = x.shape
    v0 = _voltages(arrays, "v0", None, monitored)
    if "x_der" in arrays or "v0_der" in arrays:
        x_der = _numbers(arrays, "x_der", ders, ders)
        v0_der = _voltages(arrays, "v0_der", len(v0), ders)
    else:
        rows = _numbers(arrays, "der_rows", ders)
        if ((rows != rows.round()) | (rows < 0) | (rows >= monitored)).any():
            raise InputError(
                "it holds a value that is no row of x",
                place="der_rows",
                remedy=f"Give whole numbers from 0 to {monitored - 1}.",
            )
        x_der, v0_der = x[rows.astype(int)], v0[:, rows.astype(int)]
    der_names = _names(arrays, "der_names", ders)
    name, count = Counter(der_names).most_common(1)[0]
    if count > 1:
        raise InputError(f"'{name}' is repeated", place="der_names", remedy="Name each DER once.")
    relay = _channel(arrays, "relay", 1, ders, len(v0))
    regulators = None
    if relay is not None:
        regulators = Regulators(relay, _ratings(arrays, "relay_half_band_pu", len(relay.x)))
    inject, absorb = (
        _ratings(arrays, key, len(v0), ders) if key in arrays else None
        for key in ("kvar_available", "kvar_absorb_available")
    )
    return Problem(
        x=x,
        v0=v0,
        x_der=x_der,
        v0_der=v0_der,
        kvar_max=_ratings(arrays, "kvar_max", ders),
        der_names=der_names,
        monitored_names=(
            _names(arrays, "monitored_names", monitored) if "monitored_names" in arrays else ()
        ),
        unbalance=_channel(arrays, "unbalance", 2, ders, len(v0)),
        regulators=regulators,
        kvar_available=inject,
        kvar_absorb_available=absorb,
        power=_power(arrays, monitored, ders, len(v0)) if "available_kw" in arrays else None,
    )


def _power(arrays: _Arrays, monitored: int, ders: int, count: int) -> ActivePower:
    try:
        plates = [nameplate_from_dict(json.loads(n)) for n in _names(arrays, "nameplates", ders)]
    except json.JSONDecodeError as error:
        remedy = "Give each DER's `nameplate` as the rules file has it."
        raise InputError("it is not JSON", place="nameplates", remedy=remedy) from error
    return ActivePower(
        _numbers(arrays, "r", monitored, ders),
        _numbers(arrays, "r_der", ders, ders),
        _numbers(arrays, "available_kw", count, ders),
        tuple(plates),
    )


def _channel(arrays: _Arrays, prefix: str, parts: int, ders: int, count: int) -> Channel | None:
    if f"{prefix}_x" not in arrays:
        return None
    names = _names(arrays, f"{prefix}_names", None)
    x = _numbers(arrays, f"{prefix}_x", parts * len(names), ders)
    return Channel(names, x, _numbers(arrays, f"{prefix}_base", count, len(x)))


def _shaped(arrays: _Arrays, key: str, shape: tuple[int | None, ...]) -> Any:
    if key not in arrays:
        raise InputError(f"it has no array `{key}`", remedy=_LAYOUT)
    found = arrays[key].shape
    if len(found) != len(shape) or any(
        n not in (m, None) for m, n in zip(found, shape, strict=True)
    ):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(
            f"its shape is {found}, and should be ({wanted})", place=key, remedy=_LAYOUT
        )
    if 0 in found:
        raise InputError("it is empty", place=key, remedy=_LAYOUT)
    return arrays[key]


def _numbers(arrays: _Arrays, key: str, *shape: int | None) -> Floats:
    values = _shaped(arrays, key, shape)
    if values.dtype.kind not in "fiu":
        raise InputError(f"it holds {values.dtype}", place=key, remedy="Give real numbers.")
    _refuse(key, values, ~np.isfinite(values), "Give a finite number.")
    return np.ascontiguousarray(values, dtype=np.float64)


def _voltages(arrays: _Arrays, key: str, *shape: int | None) -> Floats:
    values = _numbers(arrays, key, *shape)
    low, high = _PLAUSIBLE_PU
    _refuse(key, values, (values < low) | (values > high), "Give voltages in per unit, near 1.")
    return values


def _ratings(arrays: _Arrays, key: str, *shape: int | None) -> Floats:
    values = _numbers(arrays, key, *shape)
    _refuse(key, values, values < 0, "Give 0 or more.")
    return values


def _refuse(key: str, values: Any, bad: Any, remedy: str) -> None:
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        value = values[tuple(index)]
        shown = "NaN" if np.isnan(value) else f"{value:g}"
        raise InputError(f"the value is {shown}", place=f"{key}{index}", remedy=remedy)


def _names(arrays: _Arrays, key: str, count: int | None) -> tuple[str, ...]:
    names = _shaped(arrays, key, (count,)).tolist()
    return tuple(name.decode() if isinstance(name, bytes) else str(name) for name in names)
