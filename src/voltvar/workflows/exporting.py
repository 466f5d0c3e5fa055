"""Writing rules as settings for other tools."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from voltvar.errors import InputError
from voltvar.results.export import Export, Format, formats
from voltvar.results.folder import claim_folder
from voltvar.rules.ruleset import RuleSet, load_rules
from voltvar.workflows.common import PathArgument


def export_rules(
    rules: RuleSet | PathArgument, out: PathArgument, *, format: Format, overwrite: bool = False
) -> Export:
    """Write rules as settings for inverters and other tools.

    Args:
        rules: The rules, or the path of their file.
        out: The folder for the files.
        format: ``epri`` (EPRI's common file format), ``opendss``, ``sunspec`` or ``csv``.
        overwrite: Replace this command's earlier results there.

    Returns:
        The ``files`` written, and ``warnings`` that name what the format could not hold.

    Raises:
        InputError: The format cannot hold these rules, or the folder cannot be used.
    """
    file = None if isinstance(rules, RuleSet) else Path(rules)
    loaded = rules if isinstance(rules, RuleSet) else load_rules(rules, any_type=format == "csv")
    folder = Path(out)
    # Written aside first, so that a refusal leaves earlier results as they were.
    with tempfile.TemporaryDirectory() as scratch:
        try:
            made = formats.export_rules(loaded, format, Path(scratch))
        except InputError as error:
            raise error.within(file) from error
        names = [path.name for path in made.files]
        models = [path.relative_to(scratch) for path in made.model_files]
        entries = [*names, *{str(path.parent) for path in models}]
        claim_folder(
            folder, f"export-{format}", entries, overwrite=overwrite, keep=file and file.resolve()
        )
        for name in (*map(Path, names), *models):
            (folder / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(Path(scratch) / name, folder / name)
    return replace(
        made,
        files=tuple(folder / name for name in names),
        model_files=tuple(folder / name for name in models),
    )
