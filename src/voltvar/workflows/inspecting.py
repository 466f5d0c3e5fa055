"""What was understood of a feeder or a study."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from voltvar.clock import format_time
from voltvar.errors import InputError, suggest
from voltvar.inputs.paths import find_file
from voltvar.simulation.external.site import ExternalSite
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import bundled_feeders
from voltvar.study.schema import Study
from voltvar.workflows.common import PathArgument, as_study, is_study_file

_FAR_OUT_PU = (0.8, 1.2)


def bare_study(feeder: PathArgument) -> Study:
    """Return the study of a master file, or a bundled feeder, with every default."""
    found = find_file(Path.cwd(), str(feeder))
    if found:
        return Study(feeder=str(found.resolve()))
    if str(feeder) in bundled_feeders():
        return Study(feeder=str(feeder))
    raise InputError(
        "is a folder" if Path(feeder).is_dir() else "there is no such file",
        file=feeder,
        remedy="Give an OpenDSS master file, or a bundled feeder. "
        + suggest(str(feeder), bundled_feeders()),
    )


def inspect_study(subject: Study | PathArgument) -> dict[str, Any]:
    """Say what was understood of a study or a model.

    Args:
        subject: A study, which is solved at its start, or a master file, which is solved as it is
            written.

    Returns:
        Counts, the range of voltages in pu with no Volt/VAR control, the profiles and the warnings.

    Raises:
        InputError: The study or the model cannot be used.
    """
    bare = not isinstance(subject, Study) and not is_study_file(subject)
    study = subject if isinstance(subject, Study) else (bare_study if bare else as_study)(subject)
    if study.federation.plant and not study.has_problem_file:
        ExternalSite(study)  # checks the mapping
    elif study.federation.plant:
        return _inspect_problem(ExternalSite(study))
    site = Site.build(study)
    feeder = site.feeder
    if feeder.ders:
        site.der_config()  # checks the events
    converged = site.settle_as_written() if bare else site.settle_at(study.time.start_s)
    warnings = list(dict.fromkeys([*site.warnings, *site.notes]))
    if not feeder.ders:
        warnings.insert(0, "There are no DERs. `voltvar init` writes a study that places some.")
    low, high = None, None
    if not converged:
        warnings.insert(0, "The power flow does not converge. Check the size and unit of the load.")
    elif feeder.monitored:
        low, high = float(feeder.v_pu.min()), float(feeder.v_pu.max())
        for v_pu, index in ((low, feeder.v_pu.argmin()), (high, feeder.v_pu.argmax())):
            if not study.range_pu[0] <= v_pu <= study.range_pu[1]:
                text = f"With no Volt/VAR control, {feeder.monitored[index]} is at {v_pu:.3f} pu."
                if not _FAR_OUT_PU[0] < v_pu < _FAR_OUT_PU[1]:
                    text += " Check its voltage base, and the size and unit of the profiles."
                warnings.insert(0, text)
    return {
        "feeder": study.feeder,
        "solved": "as written" if bare else f"at {format_time(study.time.start_s)}",
        "converged": converged,
        "frequency_hz": feeder.frequency_hz,
        "nodes": feeder.node_count,
        "loads": len(feeder.loads),
        "load_kw": sum(load.kw for load in feeder.loads),
        "ders": len(feeder.ders),
        "der_kw": sum(der.kw for der in feeder.ders),
        "der_kvar": sum(der.kvar_max for der in feeder.ders),
        "monitored": len(feeder.monitored),
        "regulators": len(feeder.devices.regulators),
        "v_min_pu": low,
        "v_max_pu": high,
        "profiles": site.conditions.sources,
        "warnings": warnings,
        "notes": [note for note in site.notes if note not in feeder.warnings],
    }


def _inspect_problem(site: ExternalSite) -> dict[str, Any]:
    """A problem file has voltages and DERs, and no circuit."""
    problem, _ = site.before_measurements
    return {
        "feeder": site.study.feeder,
        "solved": f"in the problem's {len(problem.v0)} scenarios",
        "nodes": None,
        "loads": None,
        "ders": len(problem.der_names),
        "der_kvar": float(problem.kvar_max.sum()),
        "monitored": len(site.monitored_names),
        "v_min_pu": float(problem.v0.min()),
        "v_max_pu": float(problem.v0.max()),
        "profiles": site.describe()["profiles"],
        "warnings": site.notes,
        "notes": site.notes,
    }
