"""One study under each rule type and baseline."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from voltvar.errors import InputError, name_some, suggest
from voltvar.results.comparison import (
    CONTROLS_ONLY,
    ENTRIES,
    OWN_CONTROLS,
    Comparison,
    empty_row,
    write_comparison,
)
from voltvar.results.folder import RunFolder, claim_folder
from voltvar.results.report import write_comparison_report
from voltvar.rules.registry import ANALYSED, BUILT_IN, rule_names, rule_type
from voltvar.simulation.engines.central import CENTRAL
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.simulation.setup.site import Site
from voltvar.study.design_options import VAR_WEIGHT_SWEEP
from voltvar.study.loader import save_study
from voltvar.study.schema import Study
from voltvar.workflows.common import PathArgument, Progress, as_study, quiet
from voltvar.workflows.compare.pool import default_jobs, run_rows
from voltvar.workflows.compare.row import Row

_AS_WRITTEN = "as_written"
_CONTROL_ROWS = {
    OWN_CONTROLS: Row(OWN_CONTROLS, "none", controls="active"),
    CONTROLS_ONLY: Row(CONTROLS_ONLY, "none"),
}
_MOST_DERS_FOR_A_SWEEP = 50


def compare_rules(
    study: Study | PathArgument,
    out: PathArgument,
    *,
    rules: Sequence[str] | None = None,
    sweep: bool | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> Comparison:
    """Run a study under each rule type and under central dispatch, and write a table and a page.

    Args:
        study: A `Study`, the path of its file, or the name of a bundled one.
        out: The folder for the results.
        rules: The rows to run, by name. ``untrained`` always comes with a design.
        sweep: Add runs at several var weights. By default this is done when every row is run on up
            to 50 DERs.
        jobs: How many runs go at a time. The default suits the cores and the free memory.
        overwrite: Replace this command's earlier results there.
        progress: Called a few times a second with a dict for display, whose keys may change.

    Returns:
        The comparison. A row that fails does not raise: it and ``summary["status"]`` say
        ``failed``.

    Raises:
        InputError: The study, a row's name or the folder cannot be used.
    """
    began_s, study, folder = time.perf_counter(), as_study(study), Path(out).resolve()
    _check_arguments(study, jobs)
    progress({"phase": "reading the feeder"})
    rows, summary = _plan(study, rules, sweep)
    for path in (folder, *(folder / "runs").glob("*")):
        RunFolder(path).refuse_if_live()
    claim_folder(folder, "compare", ENTRIES, overwrite=overwrite, keep=study.source)
    (folder / "logs").mkdir()
    save_study(study, folder / "study.yaml")
    write_comparison(folder, summary)
    # The slow rows go first so that the cores finish together, but the sweep can be done without.
    rows.sort(key=lambda row: (row.var_weight is not None, not _is_designed(row.rule)))
    entries, warned = {**summary["results"], **summary["sweep"]}, dict[str, list[str]]()
    try:
        outcomes = run_rows(study, rows, folder, jobs or default_jobs(), progress)
        with contextlib.closing(outcomes):
            for row, outcome in outcomes:
                entries[row.name].update(outcome["figures"])
                warned[row.name] = outcome["warnings"]
                if "step" in outcome:
                    summary["steps_tested"][row.name] = outcome["step"]
                summary["warnings"] = _merged(entries, warned) + summary["notes"]
                write_comparison(folder, summary)
        failed = any(entry["status"] != "completed" for entry in entries.values())
        summary["status"] = "failed" if failed else "completed"
    except KeyboardInterrupt:
        summary["status"] = "interrupted"
        raise
    finally:
        summary["wall_s"] = time.perf_counter() - began_s
        comparison = write_comparison(folder, summary)
        write_comparison_report(comparison)
    return comparison


def _check_arguments(study: Study, jobs: int | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"it is {jobs}", place="--jobs", remedy="Give 1 or more.")
    if study.federation.transmission or study.federation.plant:
        raise InputError(
            "it joins another simulator, and `compare` runs OpenDSS alone",
            file=study.source,
            place="federation",
            remedy="Remove `transmission` and `plant` to compare rules on the feeder's own model.",
        )


def _plan(
    study: Study, wanted: Sequence[str] | None, sweep: bool | None
) -> tuple[list[Row], dict[str, Any]]:
    """Return the rows and an empty summary. Bad input is met here, before anything is written."""
    site = Site.build(study)
    der_config = site.der_config()
    if sweep is None:
        sweep = wanted is None and len(der_config.inverters) <= _MOST_DERS_FOR_A_SWEEP
    baselines = _CONTROL_ROWS if study.controls == "designed" else {}
    rows = [
        baselines.get(name) or Row(name, None if name == _AS_WRITTEN else name)
        for name in _row_names(der_config, wanted, sweep, list(baselines))
    ]
    swept = study.rule if _is_designed(study.rule) else "accelerated"
    points = [Row(f"{swept}-{weight:g}", swept, weight) for weight in VAR_WEIGHT_SWEEP if sweep]
    own_weight = study.design.objective.var_weight
    summary = {
        "status": "unfinished",
        "title": study.source.stem if study.source else Path(study.feeder).stem,
        "results": {
            row.name: empty_row(row.rule, own_weight if _is_designed(row.rule) else None)
            for row in rows
        },
        "sweep": {row.name: empty_row(row.rule, row.var_weight) for row in points},
        "ders": len(der_config.inverters),
        "start_s": study.time.start_s,
        "step_s": study.time.step_s,
        "steps": study.time.steps,
        "target_pu": study.design.target_pu,
        "range_pu": list(study.range_pu),
        "design_source": study.design.source,
        "profiles": site.conditions.sources,
        "wall_s": None,
        "warnings": site.notes,
        "notes": site.notes,
        "steps_tested": {},
    }
    return rows + points, summary


def _row_names(
    der_config: DerConfiguration, wanted: Sequence[str] | None, sweep: bool, baselines: list[str]
) -> list[str]:
    written = {inverter.rule for inverter in der_config.inverters}
    written |= {event.rule for event, _ in der_config.events if event.rule}
    known = [*baselines, *rule_names(), _AS_WRITTEN, CENTRAL]
    if wanted is None:
        # The modes that never read a voltage run only where the study or --rules names them.
        unasked = set(BUILT_IN) - set(ANALYSED) - written
        unasked |= {_AS_WRITTEN} if len(written) == 1 else set()
        return [name for name in known if name not in unasked]
    listed = wanted.split(",") if isinstance(wanted, str) else wanted
    names = {name.strip().lower() for name in listed} - {""}
    for name in sorted(names.difference(known)) if names else [""]:
        raise InputError(f"there is no row '{name}'", place="--rules", remedy=suggest(name, known))
    if sweep or any(map(_is_designed, names | written if _AS_WRITTEN in names else names)):
        names.update(["untrained", *baselines])
    return [name for name in known if name in names]


def _is_designed(rule: str | None) -> bool:
    return rule in rule_names() and rule_type(rule).designed


def _merged(entries: dict[str, dict[str, Any]], warned: dict[str, list[str]]) -> list[str]:
    """Return the failures, then each warning once with the rows that gave it."""
    givers: dict[str, list[str]] = {}
    for name in entries:
        alike: dict[str, list[str]] = {}  # such as the same remark on each hour's design
        for text in warned.get(name, ()):
            alike.setdefault(re.sub(r"\d", "", text.split(". ")[0]), []).append(text)
        for text, *more in alike.values():
            text += f" The run's page has {len(more)} more like this." if more else ""
            givers.setdefault(text, []).append(name)
    failures = [f"{name} failed: {e['error']}" for name, e in entries.items() if e["error"]]
    return failures + [f"{name_some(names)}: {text}" for text, names in givers.items()]
