"""Writing a federation for HELICS's own runner, or for someone else's broker."""

from __future__ import annotations

import shlex
from pathlib import Path

from voltvar.files import write_json
from voltvar.launch.addresses import LOOPBACK, free_port
from voltvar.launch.configs import python_module, write_configs
from voltvar.results.folder import RunFolder, claim_folder
from voltvar.simulation.setup import begin_run, make_plan
from voltvar.simulation.site import Site
from voltvar.study.schema import Study
from voltvar.workflows.common import PathArgument, as_study, check_speed


def write_federation(
    study: Study | PathArgument,
    out: PathArgument,
    *,
    broker: str | None = None,
    listen: str | None = None,
    speed: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write HELICS configs and ``runner.json``, whose path is returned. Results go to ``results``.

    With a ``broker`` (``HOST:PORT``) the federates join it, and the runner starts none of its own.
    ``listen`` is the federates' address as that broker sees it; the default is loopback.
    """
    study, folder = as_study(study), Path(out).resolve()
    check_speed(speed)
    site = Site.build(study)
    roster, results = site.roster(), RunFolder(folder / "results")
    plan = make_plan(study, roster, results.path, speed)
    names = ["feeder", *plan.hosts(), "designer"]
    files = [f"{name}.{kind}" for name in names for kind in ("json", "log")]
    results.refuse_if_live()
    entries = ["runner.json", "plan.json", "results", "broker.log", *files]
    claim_folder(folder, entries, overwrite=overwrite, keep=study.source)
    results.create(overwrite=False)
    begin_run(study, roster, plan, "helics", site.notes, site.describe())
    commands = {}
    if not broker:
        address = listen or LOOPBACK
        port = free_port(address)
        broker = f"{address}:{port}"
        options = (f"--federates={len(names)}", f"--listen={address}", f"--port={port}")
        commands["broker"] = python_module("broker", *options)
    for member in write_configs(folder, study, plan, broker, listen):
        commands[member.name] = member.command(relative=True)
    runner = {
        "name": f"{plan.prefix}voltvar",
        "federates": [
            {"name": name, "directory": ".", "host": "localhost", "exec": shlex.join(command)}
            for name, command in commands.items()
        ],
    }
    write_json(folder / "runner.json", runner)
    return folder / "runner.json"
