from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from voltvar.cli import options
from voltvar.cli.console import show_facts, show_json, show_warnings
from voltvar.errors import InputError


def command(
    subject: Annotated[
        Path, Argument(metavar="FEEDER_OR_STUDY", help="An OpenDSS master file, or a study.")
    ],
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what was understood of a feeder or a study."""
    from voltvar.workflows.common import is_study_file

    study = options.open_study(subject, overrides, plugins) if is_study_file(subject) else None
    if overrides and not study:
        raise InputError(
            "--set needs a study", file=subject, remedy="Make one with `voltvar init`."
        )
    from voltvar.workflows.inspecting import inspect_study

    found = inspect_study(study or subject)
    show_warnings(found["warnings"], found["notes"])
    if as_json:
        show_json(found)
    else:
        show_inspection(str(subject), found)


def show_inspection(title: str, found: dict[str, Any]) -> None:
    voltage = "no solution"
    if found["v_min_pu"] is not None:
        voltage = f"{found['v_min_pu']:.4f} to {found['v_max_pu']:.4f} pu {found['solved']}"
        voltage += f", with no Volt/VAR control ({found['monitored']:,} monitored)"
    if found["nodes"] is None:  # a problem file
        ders = f"{found['ders']:,}, rated {found['der_kvar']:,.0f} kvar"
        show_facts(title, [("DERs", ders), ("Voltage", voltage)])
        return
    facts = {
        "Nodes": f"{found['nodes']:,} at {found['frequency_hz']:g} Hz",
        "Regulators": str(found["regulators"]),
        "Loads": f"{found['loads']:,}: {found['load_kw']:,.0f} kW",
        "DERs": f"{found['ders']:,}: {found['der_kw']:,.0f} kW and {found['der_kvar']:,.0f} kvar",
        "Voltage": voltage,
        "Load profile": found["profiles"]["load"],
        "Solar profile": found["profiles"]["solar"],
    }
    show_facts(title, facts.items())
