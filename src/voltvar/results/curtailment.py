"""The power that DERs held back: who lost it, and to what."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from voltvar.arrays import Floats
from voltvar.errors import name_some
from voltvar.results import tables
from voltvar.results.folder import RunFolder
from voltvar.results.rows import Solution

#: In the order in which an inverter applies them. Each is charged with what the earlier ones left.
CAUSES = ("ride_through", "volt_watt", "rule", "vars")
_ROWS_PER_PART = 50_000
_LEAST_KW = 1e-9


class CurtailmentWriter:
    """Writes a row for each DER and step in which some power was held back, and no others."""

    def __init__(self, folder: RunFolder) -> None:
        ders = folder.read("run.json")["ders"]
        self._names = pa.array([der["name"] for der in ders])
        self._has_volt_watt = np.array([bool(der.get("volt_watt")) for der in ders])
        path = folder / "curtailment.parquet"
        self._parts = tables.PartWriter(path, tables.CURTAILMENT, _ROWS_PER_PART)

    def append(self, solutions: Sequence[Solution], columns: dict[str, Any]) -> Floats:
        """Take some steps, with their fields as arrays. Return each step's curtailed kW."""
        lost_kw = abs(columns["offered_kw"]) - abs(columns["p_kw"])
        off_kw, limited_kw = np.zeros((2, *lost_kw.shape))
        for row, solution in enumerate(solutions):
            if solution.ride_through_kw is not None:
                off_kw[row] = solution.ride_through_kw
            if solution.limited_kw is not None:
                limited_kw[row] = solution.limited_kw
        total_kw = lost_kw + off_kw
        rows, ders = np.nonzero((total_kw > _LEAST_KW) & columns["converged"][:, None])
        if len(rows):
            limit_kw, volt_watt = limited_kw[rows, ders], self._has_volt_watt[ders]
            content = {
                "time_s": columns["time_s"][rows],
                "der": self._names.take(ders),
                "ride_through_kw": off_kw[rows, ders],
                "volt_watt_kw": limit_kw * volt_watt,
                "rule_kw": limit_kw * ~volt_watt,
                "vars_kw": np.maximum(lost_kw[rows, ders] - limit_kw, 0.0),
            }
            self._parts.append(pa.table(content, schema=tables.CURTAILMENT))
        step_kw: Floats = total_kw.sum(axis=1)
        return step_kw


def curtailment_by_der(folder: RunFolder) -> pa.Table | None:
    """Return each DER's curtailed energy and trips, or None for a run that did not record them."""
    if not (folder / "curtailment.parquet").exists():
        return None
    setup = folder.read("run.json")
    names, step_h = pa.array([der["name"] for der in setup["ders"]]), setup["step_s"] / 3600
    kwh, share = {cause: np.zeros(len(names)) for cause in CAUSES}, np.zeros(len(names))
    for part in tables.read_parts(folder / "curtailment.parquet"):
        ders = pc.index_in(part["der"], value_set=names).to_numpy()
        for cause, total in kwh.items():
            total += step_h * np.bincount(ders, part[f"{cause}_kw"].to_numpy(), len(names))
    curtailed_kwh = np.sum(list(kwh.values()), axis=0)
    if curtailed_kwh.any():
        recorded, delivered_kw = 0, np.zeros(len(names))
        for part in tables.read_parts(folder / "ders.parquet", ["p_kw"]):
            delivered_kw += abs(part["p_kw"].to_numpy()).reshape(-1, len(names)).sum(axis=0)
            recorded += len(part) // len(names)
        steps = sum(map(len, tables.read_parts(folder / "feeder.parquet", ["time_s"])))
        # Under `output.every_steps`, the recorded steps stand for those between them.
        available_kwh = curtailed_kwh + delivered_kw * step_h * steps / max(recorded, 1)
        np.divide(curtailed_kwh, available_kwh, out=share, where=available_kwh > 0)
    trips = Counter(e["der"] for e in folder.journal() if e["kind"] == "trip" and "cause" in e)
    return pa.table(
        {
            "der": names,
            "curtailed_kwh": curtailed_kwh,
            "share": share,
            **{f"{cause}_kwh": values for cause, values in kwh.items()},
            "trips": [trips[name] for name in names.to_pylist()],
        }
    )


def curtailment_summary(folder: RunFolder) -> tuple[dict[str, Any], list[str]]:
    """Return the entries of ``summary.json`` on curtailment and trips, with warnings."""
    table = curtailment_by_der(folder)
    if table is None:
        return {}, []
    shares, trips = table["share"].to_numpy(), table["trips"].to_numpy()
    names = table["der"].to_pylist()
    summary = {
        "curtailed_kwh_by_cause": {c: float(table[f"{c}_kwh"].to_numpy().sum()) for c in CAUSES},
        "worst_curtailed_share": float(shares.max()),
        "worst_curtailed_der": names[shares.argmax()] if shares.any() else None,
        "trips": int(trips.sum()),
    }
    warnings = []
    if trips.any():
        warnings.append(
            f"Inverters tripped on their voltage: {trips.sum():,} in all, at {(trips > 0).sum():,} "
            f"of the DERs, and most often at {names[trips.argmax()]}. journal.jsonl has each trip."
        )
    ceased = np.flatnonzero((table["ride_through_kwh"].to_numpy() > 0) & (trips == 0)).tolist()
    if ceased:
        warnings.append(
            f"{name_some(names[i] for i in ceased)} ceased to give power at times, without a trip, "
            "since the voltage left the range for operation. One whose own output raises it that "
            "far goes on and off by turns: give it `volt_watt`."
        )
    return summary, warnings
