"""A run's summary, worked out from its tables so that it holds however the run ended."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from voltvar.clock import format_time
from voltvar.results import tables
from voltvar.results.curtailment import curtailment_summary
from voltvar.results.device_table import courses, read_devices
from voltvar.results.folder import RUN_FORMAT, RunFolder
from voltvar.results.guards import guard_warnings

V_LIMITS_PU = (0.95, 1.05)  # ANSI C84.1 range A


def range_of(setup: Mapping[str, Any]) -> tuple[float, float]:
    """Return the range of a run or a comparison. Those of the first release all had ANSI's."""
    low_pu, high_pu = setup.get("range_pu", V_LIMITS_PU)
    return low_pu, high_pu


def summarize(
    folder: RunFolder, status: str, *, wall_s: float = 0.0, error: str | None = None
) -> dict[str, Any]:
    """Return the content of ``summary.json``. Steps that did not converge count in no figure."""
    setup, journal = folder.read("run.json"), folder.journal()
    total: dict[str, float] = defaultdict(float)
    lows, highs, lateness_ms = [], [], []
    first_failure_s, range_pu = None, range_of(setup)
    unsettled_s = [np.empty(0)]
    loadings: list[tuple[float, str]] = []
    for part in tables.read_parts(folder / "feeder.parquet"):
        total["steps"] += len(part)
        total["tap_operations"] += part["tap_operations"].to_numpy().sum()
        total["late"] += part["late"].drop_null().to_numpy().sum()
        lateness_ms.append(part["lateness_ms"].drop_null().to_numpy())
        converged = part["converged"].to_numpy()
        if first_failure_s is None and not converged.all():
            first_failure_s = part["time_s"].to_numpy()[~converged][0]
        if "settled" in part.column_names:  # the first release had no such column
            settled = part["settled"].fill_null(True).to_numpy()
            unsettled_s.append(part["time_s"].to_numpy()[converged & ~settled])
        solved = part.filter(part["converged"])
        total["solved"] += len(solved)
        for name in ("cost", "loss_kw", "abs_kvar", "curtailed_kw"):
            total[name] += solved[name].drop_null().to_numpy().sum()
        total["with_losses"] += len(solved["loss_kw"].drop_null())
        low, high = (solved[name].drop_null().to_numpy() for name in ("v_min_pu", "v_max_pu"))
        total["outside"] += ((low < range_pu[0]) | (high > range_pu[1])).sum()
        if "max_loading_pu" in part.column_names:
            rated = part.select(["max_loading_pu", "most_loaded"]).drop_null()
            if len(rated):
                worst = int(rated[0].to_numpy().argmax())
                loadings.append((rated[0][worst].as_py(), rated[1][worst].as_py()))
        if len(low):
            lows.append(float(low.min()))
            highs.append(float(high.max()))
    step_h, unconverged = setup["step_s"] / 3600, int(total["steps"] - total["solved"])
    warnings = [entry["text"] for entry in journal if entry["kind"] == "warning"]
    warnings += guard_warnings(journal)
    if first_failure_s is not None:
        warnings.insert(
            0,
            f"{unconverged} of {total['steps']:.0f} steps did not converge, the first at "
            f"{format_time(first_failure_s)}. They are left out of the cost, and the agents held "
            "their setpoints. Check the load's unit and size.",
        )
    banks = [
        c for name, c in courses(read_devices(folder)).items() if name.startswith("capacitor.")
    ]
    loading_pu, most_loaded = max(loadings, default=(None, None))
    unsettled = np.concatenate(unsettled_s)
    if len(unsettled):
        warnings.append(
            f"In {len(unsettled):,} of {total['steps']:,.0f} steps the rules or the controls did "
            f"not come to rest, the first at {format_time(unsettled[0])}. Those steps hold one "
            "moment of the swing. Run a few minutes from there with `time.step: 1s` and without "
            "`time.settle` to see what hunts."
        )
    curtailment, tripping = curtailment_summary(folder)
    warnings += tripping
    summary: dict[str, Any] = {
        "format": RUN_FORMAT,
        "status": status,
        "error": error,
        "steps": int(total["steps"]),
        "cost": float(total["cost"] / total["solved"]) if total["solved"] else None,
        "v_min_pu": min(lows, default=None),
        "v_max_pu": max(highs, default=None),
        "range_pu": list(range_pu),
        "minutes_out_of_range": float(total["outside"] * step_h * 60),
        "kvarh": float(total["abs_kvar"] * step_h),
        "loss_kwh": float(total["loss_kw"] * step_h) if total["with_losses"] else None,
        "curtailed_kwh": float(total["curtailed_kw"] * step_h),
        **curtailment,
        "tap_operations": int(total["tap_operations"]),
        "capacitor_operations": sum(bank.operations for bank in banks),
        "max_loading_pu": loading_pu,
        "most_loaded": most_loaded,
        "pushes": sum(entry["kind"] == "push" for entry in journal),
        "swaps": sum(entry["kind"] == "swap" for entry in journal),
        "guard_cuts": sum(entry["kind"] == "guard" for entry in journal),
        "unconverged_steps": unconverged,
        "unsettled_steps": len(unsettled),
        "federates": setup["federates"],
        "design_source": setup["design_source"],
        "wall_s": wall_s,
    }
    if setup["speed"]:
        every_ms = np.concatenate([np.empty(0), *lateness_ms])
        summary["late_steps"] = int(total["late"])
        summary["lateness_p99_ms"] = float(np.percentile(every_ms, 99)) if len(every_ms) else None
        if total["late"]:
            warnings.append(
                f"{total['late']:.0f} steps were late: they ended after the next was due. "
                "Lower --speed, lengthen the step, or use `hosting: pooled`."
            )
    summary["warnings"] = list(
        dict.fromkeys([*warnings, *setup.get("model_warnings", ()), *setup["notes"]])
    )
    summary["notes"] = [n for n in setup["notes"] if n not in setup.get("model_warnings", ())]
    return summary
