import typer

from voltvar.cli import options
from voltvar.cli.console import show_json
from voltvar.errors import InputError


def command(
    subject: options.StudyOrProblem,
    rules: options.RulesFile,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
) -> None:
    """Say whether rules are stable: proven, simulated or unstable."""
    from voltvar.workflows.common import is_problem_file

    options.load_plugins(plugins)
    study = None if is_problem_file(subject) else options.open_study(subject, overrides, None)
    if overrides and not study:
        raise InputError("--set needs a study", file=subject, remedy="Leave it out.")
    from voltvar.workflows.designing import check_stability

    result = check_stability(study or subject, rules)
    if as_json:
        show_json({"verdict": result.verdict, "reason": result.reason})
    else:
        print(f"{result.verdict}: {result.reason}")
    if result.verdict == "unstable":
        raise typer.Exit(1)
