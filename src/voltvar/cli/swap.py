from pathlib import Path
from typing import Annotated

from typer import Argument

from voltvar.cli import options
from voltvar.cli.console import show_json
from voltvar.clock import format_time


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The live run's --out folder.")],
    der: Annotated[str, Argument(help="The DER's name.")],
    rule: Annotated[str, Argument(help="Its new rule type, such as curve or category_b.")],
    as_json: options.AsJson = False,
) -> None:
    """Change one agent's rule type in a live run."""
    from voltvar.workflows.swapping import swap_rule

    time_s = swap_rule(folder, der, rule)
    if as_json:
        show_json({"der": der, "rule": rule, "time_s": time_s})
    else:
        print(f"{der} runs {rule} from {format_time(time_s)}.")
