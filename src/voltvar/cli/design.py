from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import show_facts, show_json, show_warnings


class Method(StrEnum):
    implicit = "implicit"
    unrolled = "unrolled"


def command(
    subject: options.StudyOrProblem,
    out: Annotated[Path, Option(metavar="RULES", help="The rules file to write (.json).")],
    rule: Annotated[
        str | None, Option(metavar="TYPE", help="Give every DER this rule type.")
    ] = None,
    method: Annotated[
        Method | None,
        Option(help="unrolled is the paper's; tune it with --set design.unrolled.epochs=N."),
    ] = None,
    at: Annotated[
        str | None, Option(metavar="HH:MM", help="When the rules hold. Default: the start.")
    ] = None,
    save_problem: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the linear problem (.npz).")
    ] = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Design rules once, offline."""
    from voltvar.results.folder import claim_file
    from voltvar.study.loader import load_design_options
    from voltvar.workflows.common import is_problem_file

    options.load_plugins(plugins)
    study = None if is_problem_file(subject) else options.open_study(subject, overrides, None)
    settings = None if study else load_design_options(overrides or ())
    for path in filter(None, (out, save_problem)):
        claim_file(path, overwrite=overwrite)
    from voltvar.cli.live import live_view
    from voltvar.workflows.designing import design_rules

    with live_view() as progress:
        progress({"phase": "designing"})
        rules = design_rules(
            study or subject,
            rule=rule,
            method=method.value if method else None,
            at=at,
            options=settings,
            save_problem=save_problem,
        )
    rules.save(out)
    show_warnings(rules.warnings, rules.details["notes"])
    if as_json:
        show_json(rules.to_dict())
        return
    costs = {
        "No control": rules.cost_no_control,
        "Untrained": rules.cost_untrained,
        "These rules": rules.cost,
        "Floor": rules.floor,
    }
    facts = [(label, f"{cost:.3e}") for label, cost in costs.items() if cost is not None]
    if study and study.design.objective.loss_weight:
        facts.append(("Losses", "also counted in the design, so its cost can be above Untrained"))
    facts += [("Training", f"{rules.train_s or 0:.2f} s"), ("Stability", str(rules.verdict))]
    if rules.devices:
        positions = rules.details["device_positions"].items()
        facts.append(("Devices", ", ".join(f"{name} at {at}" for name, at in positions)))
    show_facts(f"Wrote {out}. Costs at equilibrium, in the linear model:", facts)
