"""One row of a comparison: its study, its run and its step test."""

from __future__ import annotations

import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from voltvar.errors import RunError, VoltvarError
from voltvar.results.comparison import EQUIPMENT_FIGURES, RUN_FIGURES
from voltvar.results.folder import RunFolder
from voltvar.results.run import Run
from voltvar.rules.settings import DerRule
from voltvar.simulation.engines.central import CENTRAL, CentralController, run_central
from voltvar.simulation.setup.run_start import begin_run, make_plan
from voltvar.simulation.setup.site import Site
from voltvar.study.schema import Study
from voltvar.validation.step_response import measure_step
from voltvar.workflows.running import closing_run, run_study


@dataclass(frozen=True)
class Row:
    name: str
    rule: str | None  # for every DER; None leaves the study's rules and swaps as written
    var_weight: float | None = None  # in place of the study's, for a point of the sweep
    controls: str | None = None  # in place of the study's

    def applied_to(self, study: Study) -> Study:
        changes: dict[str, Any] = {"controls": self.controls or study.controls}
        if self.rule:
            changes["rule"] = "none" if self.rule == CENTRAL else self.rule
            changes["events"] = tuple(event for event in study.events if not event.rule)
        if self.rule and study.ders:
            changes["ders"] = tuple(der.model_copy(update={"rule": None}) for der in study.ders)
        if self.var_weight is not None:
            changes["design"] = study.design.with_var_weight(self.var_weight)
        return study.model_copy(update=changes)


def run_row(study: Study, row: Row, out: Path) -> dict[str, Any]:
    """Return the row's ``figures``, ``warnings`` and ``step``. A failure is one of the figures."""
    study = row.applied_to(study)
    try:
        with threadpool_limits(1):
            central = row.rule == CENTRAL
            run = _run_centrally(study, out) if central else run_study(study, out, engine="local")
            figures = {
                key: run.summary[key] for key in ("status", *RUN_FIGURES, *EQUIPMENT_FIGURES)
            }
            warnings = [
                text for text in run.summary["warnings"] if text not in run.summary["notes"]
            ]
            outcome = {"figures": figures, "warnings": warnings}
            if row.rule != "none":
                _test_step(study, run, central, outcome)
            return outcome
    except VoltvarError as error:
        return failure(str(error))
    except Exception as error:  # such as a fault in a plugin, which must not end the other rows
        traceback.print_exc()
        return failure(f"{type(error).__name__}: {error}")


def failure(cause: str) -> dict[str, Any]:
    return {"figures": {"status": "failed", "error": cause}, "warnings": []}


def _run_centrally(study: Study, out: Path) -> Run:
    began_s, site, folder = time.perf_counter(), Site.build(study), RunFolder(out)
    der_config = site.der_config()
    plan = make_plan(study, der_config, out)
    folder.create(overwrite=False)
    begin_run(study, der_config, plan, CENTRAL, site.notes, site.describe())
    with closing_run(folder, began_s):
        run_central(site, plan)
    return Run(out)


def _test_step(study: Study, run: Run, central: bool, outcome: dict[str, Any]) -> None:
    """Add the answer to a cloud halfway through the study, under the rules then in force."""
    site = Site.build(study)
    time_s = study.time.start_s + study.time.steps // 2 * study.time.step_s
    pushes = [push.ders for push in run.rules if push.from_s <= time_s]
    rules = pushes[-1] if pushes else [DerRule(der.name, "none") for der in site.feeder.ders]
    if site.designed:
        rows = (row for row in run.devices.to_pylist() if row["time_s"] <= time_s)
        site.feeder.set_positions(
            site.feeder.devices.moved(
                site.feeder.positions, {r["device"]: r["position"] for r in rows}
            )
        )
        site.feeder.controls_active = False  # or the test would begin under their own settings
    try:
        step = measure_step(site, rules, time_s, CentralController(site) if central else None)
    except RunError as error:
        outcome["warnings"].append(f"Settling was not measured: {error.cause}.")
        return
    outcome["figures"].update(settles=step.settling_s is not None, settling_s=step.settling_s)
    outcome["step"] = {
        "description": step.description,
        "times_s": step.times_s[1:].tolist(),
        "distance_pu": abs(step.v_pu[1:] - step.v_pu[-1]).max(axis=1).round(7).tolist(),
    }
