"""A run's tables as arrays, a piece at a time, so that memory stays flat however long the run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from voltvar.arrays import Bools, Floats, Ints
from voltvar.results import tables
from voltvar.results.run import Run

_AT_LIMIT_SHARE = 0.99


class DerBlock(NamedTuple):
    """Consecutive recorded steps. Each array but the first is steps × DERs."""

    steps: Ints
    v_pu: Floats  # NaN where there was no measurement
    q_share: Floats  # of the var rating
    at_limit: Bools  # at its rating, or short of its setpoint


def kvar_rating(der: Mapping[str, Any]) -> float:
    """Return the larger var limit of one of ``run.json``'s DERs."""
    return float(max(der["kvar_max"], der.get("kvar_absorb_max") or 0))


def der_blocks(run: Run) -> Iterator[DerBlock]:
    rating_kvar = np.array([kvar_rating(der) for der in run.setup["ders"]], dtype=np.float64)
    per_kvar = np.divide(1, rating_kvar, out=np.zeros_like(rating_kvar), where=rating_kvar > 0)
    names = ["time_s", "v_pu", "q_kvar", "q_set_kvar", "measured"]
    for part in run.der_parts(names):
        if not len(part):
            continue
        time_s, v_pu, q_kvar, q_set_kvar, measured = (
            _floats(part[name]).reshape(-1, len(rating_kvar)) for name in names
        )
        share = q_kvar * per_kvar
        short = (abs(q_set_kvar) - abs(q_kvar)) * per_kvar > 1 - _AT_LIMIT_SHARE
        yield DerBlock(
            _steps(run, time_s[:, 0]),
            np.where(measured > 0, v_pu, np.nan),
            share,
            ((abs(share) >= _AT_LIMIT_SHARE) | short) & (measured > 0),
        )


def feeder_blocks(run: Run, names: Sequence[str]) -> Iterator[tuple[Ints, Floats]]:
    """Yield step numbers and those columns, steps × names, with NaN for what is missing."""
    for part in tables.read_parts(run.path / "feeder.parquet", ["time_s", *names]):
        if len(part):
            values = np.column_stack([_floats(part[name]) for name in names])
            yield _steps(run, _floats(part["time_s"])), values


def _floats(column: pa.ChunkedArray) -> Floats:
    return np.asarray(column.to_numpy(), dtype=np.float64)


def _steps(run: Run, time_s: Floats) -> Ints:
    return np.asarray(np.rint((time_s - run.setup["start_s"]) / run.setup["step_s"]), np.intp)
