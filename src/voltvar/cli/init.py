from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from voltvar.cli import options
from voltvar.cli.console import show_json, show_warnings
from voltvar.cli.inspect import show_inspection


def command(
    feeder: Annotated[Path, Argument(help="An OpenDSS master file, or a bundled feeder's name.")],
    out: Annotated[Path, Option(metavar="STUDY", help="The study file to write (.yaml).")],
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a study for your own feeder, ready to run."""
    from voltvar.workflows.initializing import init_study
    from voltvar.workflows.inspecting import inspect_study

    study = init_study(feeder, out, overwrite=overwrite)
    found = inspect_study(study)
    if study.ders:
        placed = f"The feeder has no PVSystem, so {len(study.ders)} made-up DERs were placed."
        found["warnings"].append(placed)
        found["notes"].append(placed)
    if study.controls == "designed":
        designed = (
            "The study has `controls: designed` and `loss_weight: 1`: each design also retunes the "
            "regulators and switched capacitors, and counts the losses. For the model's own "
            "settings, write `controls: active`."
        )
        found["warnings"].append(designed)
        found["notes"].append(designed)
    show_warnings(found["warnings"], found["notes"])
    if as_json:
        show_json({"study": str(out), **found})
    else:
        show_inspection(f"Wrote {out}", found)
        print(f'Next: voltvar run "{out}" --out results')
