"""Whether a run folder can be carried on with a study."""

from __future__ import annotations

from voltvar.errors import InputError, name_some
from voltvar.results.ending import close_run
from voltvar.results.folder import RunFolder
from voltvar.study.loader import load_study
from voltvar.study.schema import Study

#: A resumed run may change these, since they change no result.
_FREE_ON_RESUME = {"federation": {"timeout_s"}, "design": {"timeout_s"}}


def check_resumable(study: Study, inputs_sha256: object, folder: RunFolder) -> None:
    """Raise `InputError` if the run is live, or was made with another study or other files."""
    folder.refuse_if_live()
    now, before = (
        each.model_dump(exclude=_FREE_ON_RESUME, by_alias=True)
        for each in (study, load_study(folder / "study.yaml"))
    )
    changed = [f"`{key}`" for key in now if now[key] != before[key]]
    if changed:
        raise InputError(
            f"this run was made with another {name_some(changed)}",
            file=folder.path,
            remedy=f"Resume it with its own study, {folder / 'study.yaml'}.",
        )
    if inputs_sha256 != folder.read("run.json").get("inputs_sha256"):
        raise InputError(
            "the model or a profile has changed since this run began",
            file=folder.path,
            remedy="Put the files back as they were, or start again with --overwrite.",
        )


def finish_if_complete(folder: RunFolder) -> bool:
    """Return whether the run took its last step. If it was stopped over its report, write that."""
    if not (folder / "summary.json").exists():
        return False
    summary = folder.read("summary.json")
    if summary["status"] == "completed" and not (folder / "report.html").exists():
        close_run(folder, "completed", wall_s=summary["wall_s"])
    return bool(summary["status"] == "completed")
