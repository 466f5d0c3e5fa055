"""Writing a first study for a feeder."""

from __future__ import annotations

import json
import os
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from voltvar.errors import InputError
from voltvar.files import write_text
from voltvar.grid.ders import KVA_PER_KW, bus_pairs
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import LinearModel
from voltvar.grid.terminals import Pair
from voltvar.results.folder import claim_file
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import load_study
from voltvar.study.schema import Der, Study
from voltvar.workflows.common import PathArgument
from voltvar.workflows.inspecting import bare_study

_MOST_DERS = 12
#: Placed DERs total the feeder's load, unless that would raise a voltage by more than this.
_MOST_RISE_PU = 0.05

_TEMPLATE = """\
# A voltvar study. Only `feeder` is required, and paths are relative to this file.
feeder: {feeder}
commands: []        # OpenDSS commands to run after the master file
{controls}

{ders}

# `model` is the feeder's own load shapes, or a synthetic day if it has none. For your own data:
#   load: {{file: homes.csv, unit: peak}}
#   solar: {{file: irradiance.csv, column: GHI, unit: w/m2}}
profiles:
  load: model       # here: {load}
  solar: model      # here: {solar}

time: {{start: "11:00", duration: 1h, step: 5s}}

# Designed: accelerated, incremental, curve. Fixed: category_a, category_b, untrained, none.
rule: accelerated   # for each DER that names no `rule` of its own
design: {{every: 1h, scenarios: 80, source: history, target_pu: 1.0{objective}}}

# events:           # swap a rule at a set time
#   - {{at: "11:30", der: {first}, rule: curve}}
federation: {{hosting: pooled}}   # per-der gives each DER its own federate and process
"""
_OWN_CONTROLS = """\
controls: active    # regulators and capacitor controls; `fixed` leaves them where they stand"""
_DESIGNED_CONTROLS = """\
# `designed` gives the model's regulators and switched capacitors new settings with each push, and
# `loss_weight: 1` below makes the design count the losses too. If their settings may not change,
# write `active`, or list some under `design.leave_alone`. `fixed` leaves them where they stand.
controls: designed"""


def init_study(feeder: PathArgument, out: PathArgument, *, overwrite: bool = False) -> Study:
    """Write a commented study that runs as it is, placing DERs if the feeder has none.

    Args:
        feeder: An OpenDSS master file, or the name of a bundled feeder.
        out: The path of the study file.
        overwrite: Replace a file that is already there.

    Returns:
        The study, loaded.

    Raises:
        InputError: The model cannot be used, or the file exists.
    """
    study, path = bare_study(feeder), Path(out).resolve()
    site = Site.build(study)
    claim_file(path, overwrite=overwrite)
    if site.feeder.ders:
        ders = (
            f"# With no `ders`, the model's {len(site.feeder.ders)} PVSystem elements are the "
            "DERs. To choose or add some:\n# ders:\n#   - {name: mine, element: "
            f"{_quoted(site.feeder.ders[0].element or '')}, rule: curve}}"
        )
    else:
        placed = _place(study, site.feeder)
        site = Site.build(study.model_copy(update={"ders": placed}))
        ders = (
            "# The model has no PVSystem, so these DERs are made up and spread over its loads.\n"
            "# A bus like 675.1 is line to neutral, 675.1.2 across two nodes, and 675 all phases.\n"
            "ders:\n"
        ) + "\n".join(
            f"  - {{name: {d.name}, bus: {_quoted(d.bus or '')}, kw: {d.kw:g}, kva: {d.kva:g}}}"
            for d in placed
        )
    has_devices = site.feeder.controls_active and site.feeder.devices.each
    text = _TEMPLATE.format(
        controls=_DESIGNED_CONTROLS if has_devices else _OWN_CONTROLS,
        objective=", objective: {loss_weight: 1}" if has_devices else "",
        feeder=_quoted(_relative(study.feeder, path.parent)),
        ders=ders,
        first=_quoted(site.feeder.ders[0].name),
        **site.conditions.sources,
    )
    write_text(path, text)
    return load_study(path)


def _place(study: Study, feeder: Feeder) -> tuple[Der, ...]:
    load_kw: dict[str, float] = defaultdict(float)
    for load in feeder.loads:
        if load.kw > 0 and all(map(feeder.terminals.is_live, load.pairs)):
            load_kw[_connection(load.pairs, feeder)] += load.kw
    load_kw.pop("", None)
    if not load_kw:
        raise InputError(
            "it has no PVSystem, and no load beside which to place a DER",
            file=study.feeder,
            remedy="Write a study by hand, and list the DERs under `ders`.",
        )
    buses = list(load_kw)
    chosen = np.unique(np.linspace(0, len(buses) - 1, _MOST_DERS).round().astype(int))
    share_kw = sum(load_kw.values()) / len(chosen)
    trial = tuple(Der(name=f"pv{i}", bus=buses[i], kw=share_kw) for i in chosen)
    candidates = Feeder(study.model_copy(update={"ders": trial}))
    candidates.solve(0.0, settle=True)
    r = np.asarray(LinearModel(candidates, flat=True).r)
    # A DER on a thin service drop shrinks first, and then all of them until the feeder can bear it.
    kw = np.minimum(share_kw, 0.6 * _MOST_RISE_PU / np.maximum(r.max(axis=0), 1e-12))
    kw *= min(1.0, _MOST_RISE_PU / max((r @ kw).max(), 1e-12))
    ders: dict[str, Der] = {}
    for i, each_kw in zip(chosen, kw, strict=True):
        name, each_kw = "pv_" + re.sub(r"[^a-z0-9]", "_", buses[i])[:60], float(f"{each_kw:.2g}")
        name = f"{name}_{i}" if name in ders else name
        ders[name] = Der(name=name, bus=buses[i], kw=each_kw, kva=round(KVA_PER_KW * each_kw, 6))
    return tuple(ders.values())


def _connection(pairs: tuple[Pair, ...], feeder: Feeder) -> str:
    """Return where an inverter beside this load would connect, or "" if none can."""
    bus = pairs[0].bus
    written = bus if feeder.terminals.is_split(bus) or len(pairs) > 1 else str(pairs[0])
    try:
        bus_pairs(written, feeder.terminals)
        Der(name="pv", bus=written, kw=1)
    except (InputError, ValueError):
        return ""
    return written


def _relative(feeder: str, folder: Path) -> str:
    """Return a path relative to the study if the two are near each other, else as it is."""
    path = Path(feeder)
    if not path.is_absolute():
        return feeder
    near = any(path.is_relative_to(parent) for parent in (folder, *folder.parents[:-1][:2]))
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
