"""Write a PyDSS project for study.yaml, and run PyDSS as the plant.

PyDSS needs an older OpenDSSDirect.py than voltvar, so install it in an environment of its own.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
from pathlib import Path

import voltvar
from voltvar.clock import format_time

HERE = Path(__file__).resolve().parent

SETTINGS = """\
[project]
project_path = {folder}
active_project = "pydss"
dss_file = {master}
dss_file_absolute_path = true
simulation_type = "qsts"
start_time = "2020-01-01T{start}"
loadshape_start_time = "2020-01-01T00:00:00"
step_resolution_sec = {step_s}
simulation_duration_min = {duration_min}
error_tolerance = 1e-6
scenarios = [{{name = "voltvar", post_process_infos = []}}]

[exports]
export_results = false

[logging]
logging_level = "warning"

[helics]
co_simulation_mode = true
federate_name = "pydss"
broker = "{host}"
broker_port = {port}
logging_level = 1
"""
EXPORTS = """\
[[Buses]]
property = "puVmagAngle"
publish = true

[[PVSystems]]
property = "Powers"
publish = true
"""
SUBSCRIPTION = """\
[[subscriptions]]
model = "PVSystem.{name}"
property = "kvar"
id = "voltvar.{name}.kvar"
unit = ""
data_type = "double"
"""


def write_project(project: Path, study: voltvar.Study, der_names: list[str], broker: str) -> None:
    lists = project / "Scenarios" / "voltvar" / "ExportLists"
    for folder in (lists, project / "DSSfiles", project / "Logs", project / "Exports"):
        folder.mkdir(parents=True, exist_ok=True)
    host, port = broker.split(":")
    settings = SETTINGS.format(
        folder=json.dumps(str(project.parent)),
        master=json.dumps(study.feeder),
        start=f"{format_time(study.time.start_s)}:00"[:8],
        step_s=study.time.step_s,
        # One step more than the study's, since PyDSS takes its first two at HELICS time 0.
        duration_min=(study.time.duration_s + study.time.step_s / 2) / 60,
        host=host,
        port=port,
    )
    (project / "simulation.toml").write_text(settings, encoding="utf-8")
    (lists / "Exports.toml").write_text(EXPORTS, encoding="utf-8")
    subscriptions = "\n".join(SUBSCRIPTION.format(name=name) for name in der_names)
    (lists / "Subscriptions.toml").write_text(subscriptions, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pydss", default="pydss", help="PyDSS's command, in its own environment")
    parser.add_argument("--out", type=Path, default=Path("pydss-example"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    study, project = voltvar.load_study(HERE / "study.yaml", arguments.set), arguments.out / "pydss"
    command = [arguments.pydss, "run", str(project.resolve())]
    federation = voltvar.write_federation(study, arguments.out, commands=[command], overwrite=True)
    ders = voltvar.open_run(federation.results[0]).setup["ders"]
    write_project(project.resolve(), study, [der["name"] for der in ders], federation.broker)
    runner = [sys.executable, "-m", "helics.cli", "run", "--silent", "--path", federation.runner]
    subprocess.run(runner, check=True)
    print(f"Cost: {voltvar.open_run(federation.results[0]).summary['cost']:.3e}")
    print(f"Report: {federation.results[0] / 'report.html'}")


if __name__ == "__main__":
    main()
