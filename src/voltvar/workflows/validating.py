"""The linear models against nonlinear power flow."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from voltvar.arrays import Floats
from voltvar.design.fleet import design_fleet
from voltvar.errors import InputError, RunError
from voltvar.grid.terminals import Pair
from voltvar.results import report
from voltvar.results.folder import claim_folder
from voltvar.results.validation import ENTRIES, MODELS, Validation, write_validation
from voltvar.simulation.designer.scenarios import first_problem
from voltvar.simulation.setup.site import Site
from voltvar.study.schema import Study
from voltvar.validation.grid_margin import grid_margin
from voltvar.validation.model_error import ModelErrors, ModelTrials
from voltvar.validation.step_response import StepResponse, measure_step
from voltvar.workflows.common import PathArgument, Progress, as_study, quiet

_WORST_PLACES = 5


def validate_models(
    study: Study | PathArgument,
    out: PathArgument,
    *,
    tolerance_pu: float | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> Validation:
    """Hold the ``flat`` and ``operating`` models against OpenDSS, and write tables and a page.

    Args:
        study: A `Study`, the path of its file, or the name of a bundled one.
        out: The folder for the results.
        tolerance_pu: The largest error allowed of ``operating``, the model that the designer uses,
            at the designed rules' equilibrium.
        overwrite: Replace this command's earlier results there.
        progress: Called a few times a second with a dict for display, whose keys may change.

    Returns:
        The results. With a tolerance, ``summary["passed"]`` says whether it was met.

    Raises:
        InputError: The study or the folder cannot be used.
        RunError: The power flow or the design failed.
    """
    study, folder = as_study(study), Path(out)
    if tolerance_pu is not None and not 0 <= tolerance_pu < math.inf:
        raise InputError(f"the tolerance is {tolerance_pu:g}", remedy="Give it in pu, like 0.005.")
    with threadpool_limits(1):
        progress({"phase": "reading the feeder"})
        site = Site.build(study)
        der_config = site.der_config()
        claim_folder(folder, "validate", ENTRIES, overwrite=overwrite, keep=study.source)
        progress({"phase": "designing the rules"})
        problem, warnings = first_problem(site, der_config.inverters)
        rules = design_fleet(problem, der_config.inverters, study.design, step_s=study.time.step_s)
        if site.designed:  # they stand where the first design wants them, not where they would rest
            site.feeder.controls_active = False
        progress({"phase": "solving the scenarios"})
        bench = ModelTrials(site, rules.ders)
        trials, left_out = _without_failures(bench.run())
        progress({"phase": "finding the margin"})
        margin = grid_margin(problem, rules, study.time.step_s)
        progress({"phase": "testing a step"})
        step = measure_step(site, rules.ders, study.time.start_s)
    warnings += [*site.conditions.files.warnings, *rules.warnings, *bench.warnings]
    if left_out:
        warnings.append(f"{left_out} scenarios did not converge in OpenDSS and were left out.")
    notes = site.notes
    if site.designed:
        notes.append("Taps and capacitors were held about where the first design puts them.")
    elif site.feeder.controls_active and len(site.feeder.positions):
        notes.append("Taps and capacitors were held where they come to rest at the start.")
    pairs, target_pu = site.feeder.monitored, study.design.target_pu
    models = {
        model: {
            **_figures(trials[model, "designed"], pairs, target_pu),
            "no_control": _figures(trials[model, "no_control"], pairs, target_pu),
        }
        for model in MODELS
    }
    largest_pu = models["operating"]["max_error_pu"]
    facts = site.describe()
    summary = {
        "title": study.source.stem if study.source else Path(study.feeder).stem,
        "scenarios": len(trials["flat", "designed"].times_s),
        "models": models,
        "step": {
            "description": step.description,
            "max_error_pu": float(abs(step.emulated_v_pu - step.v_pu).max()),
            "settling_s": step.settling_s,
        },
        "margin": margin,
        "tolerance_pu": tolerance_pu,
        "passed": None if tolerance_pu is None else largest_pu <= tolerance_pu,
        "profiles": facts["profiles"],
        "warnings": warnings + notes,
        "notes": notes,
        "map": facts["map"],
    }
    content = {
        "nodes": pa.concat_tables(_node_table(*key, t, pairs) for key, t in trials.items()),
        "scenarios": pa.concat_tables(
            _scenario_table(*key, t, target_pu) for key, t in trials.items()
        ),
        "step_response": _step_table(step, der_config.der_names),
    }
    validation = write_validation(folder, summary, content)
    report.write_validation_report(validation)
    return validation


def _without_failures(
    trials: dict[tuple[str, str], ModelErrors],
) -> tuple[dict[tuple[str, str], ModelErrors], int]:
    """Keep the scenarios that converged in every trial, so that all are judged on the same."""
    solved = [t.nonlinear_pu[:, 0] + t.settled_pu[:, 0] for t in trials.values()]
    kept = np.isfinite(solved).all(axis=0)
    if not kept.any():
        raise RunError("no scenario converges in OpenDSS", remedy="Try `voltvar inspect`.")
    return {
        key: ModelErrors(**{name: values[kept] for name, values in vars(trial).items()})
        for key, trial in trials.items()
    }, int((~kept).sum())


def _cost(v_pu: Floats, target_pu: float) -> Floats:
    cost: Floats = ((v_pu - target_pu) ** 2).sum(axis=1)
    return cost


def _phase(pair: Pair) -> str:
    return f"{pair.first}-{pair.second}" if pair.second else str(pair.first)


def _figures(trial: ModelErrors, pairs: list[Pair], target_pu: float) -> dict[str, Any]:
    error_pu = abs(trial.linear_pu - trial.nonlinear_pu)
    by_node_pu, phases = error_pu.max(axis=0), np.array([_phase(pair) for pair in pairs])
    return {
        "max_error_pu": float(error_pu.max()),
        "mean_error_pu": float(error_pu.mean()),
        "cost_linear": float(_cost(trial.linear_pu, target_pu).mean()),
        "cost_nonlinear": float(_cost(trial.settled_pu, target_pu).mean()),
        "by_phase": {
            str(phase): {
                "max_error_pu": float(error_pu[:, phases == phase].max()),
                "mean_error_pu": float(error_pu[:, phases == phase].mean()),
            }
            for phase in np.unique(phases)
        },
        "worst": [
            {
                "node": str(pairs[node]),
                "error_pu": float(by_node_pu[node]),
                "time_s": float(trial.times_s[error_pu[:, node].argmax()]),
            }
            for node in np.argsort(-by_node_pu)[:_WORST_PLACES]
        ],
    }


def _errors_along(
    model: str, case: str, trial: ModelErrors, axis: int, **keys: Any
) -> dict[str, Any]:
    error_pu = abs(trial.linear_pu - trial.nonlinear_pu)
    rows = error_pu.shape[1 - axis]
    errors = {"max_error_pu": error_pu.max(axis=axis), "mean_error_pu": error_pu.mean(axis=axis)}
    return {"model": [model] * rows, "case": [case] * rows, **keys, **errors}


def _node_table(model: str, case: str, trial: ModelErrors, pairs: list[Pair]) -> pa.Table:
    columns = _errors_along(
        model,
        case,
        trial,
        0,
        node=[str(pair) for pair in pairs],
        bus=[pair.bus for pair in pairs],
        phase=[_phase(pair) for pair in pairs],
    )
    return pa.table({**columns, "bias_pu": (trial.linear_pu - trial.nonlinear_pu).mean(axis=0)})


def _scenario_table(model: str, case: str, trial: ModelErrors, target_pu: float) -> pa.Table:
    columns = _errors_along(
        model,
        case,
        trial,
        1,
        time_s=trial.times_s,
        solar_kw=trial.p_kw.sum(axis=1),
        abs_kvar=abs(trial.q_kvar).sum(axis=1),
    )
    columns["cost_linear"] = _cost(trial.linear_pu, target_pu)
    columns["cost_nonlinear"] = _cost(trial.settled_pu, target_pu)
    return pa.table(columns)


def _step_table(step: StepResponse, der_names: list[str]) -> pa.Table:
    names = ("v_pu", "emulated_v_pu", "q_kvar", "emulated_q_kvar")
    return pa.table(
        {
            "time_s": np.repeat(step.times_s, len(der_names)),
            "der": der_names * len(step.times_s),
            **{name: getattr(step, name).ravel() for name in names},
        }
    )
