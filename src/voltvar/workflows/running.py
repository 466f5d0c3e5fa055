"""Running a study."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from voltvar.errors import InputError, RunError
from voltvar.launch.supervisor import run_federation
from voltvar.results.ending import close_run
from voltvar.results.folder import RunFolder, cannot_write
from voltvar.results.rewinding import rewind
from voltvar.results.run import Run
from voltvar.simulation.engines.local import LocalEngine
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.run_start import begin_run, make_plan
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import bundled_feeders, save_study
from voltvar.study.schema import Study
from voltvar.workflows.common import PathArgument, Progress, as_study, check_speed, quiet
from voltvar.workflows.resuming import check_resumable, finish_if_complete

_PROGRESS_EVERY_S = 0.1
_MOST_AGENT_PROCESSES = 200


def run_study(
    study: Study | PathArgument,
    out: PathArgument,
    *,
    engine: Literal["helics", "local"] = "helics",
    realtime: bool = False,
    speed: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> Run:
    """Run the co-simulation, and write its run folder.

    Args:
        study: A `Study`, the path of its file, or the name of a bundled one.
        out: The run folder.
        engine: ``helics`` starts a broker and federates. ``local`` gives the same numbers in this
            process.
        realtime: Keep to the wall clock.
        speed: Keep to this many times real time.
        resume: Carry on a run of the same study that was stopped, to the same result.
        overwrite: Replace this command's earlier results there.
        progress: Called a few times a second with a dict for display, whose keys may change.

    Returns:
        The run folder, opened.

    Raises:
        InputError: The study, its files or the folder cannot be used.
        RunError: The run failed. The folder still holds what was recorded, and says so.
    """
    began_s, study = time.perf_counter(), as_study(study)
    speed = 1.0 if realtime and speed is None else speed
    _check_arguments(study, engine, speed, resume, overwrite)
    folder = RunFolder(Path(out).resolve())
    progress({"phase": "reading the feeder"})
    with threadpool_limits(1):  # so that both engines, on any number of cores, round alike
        site = Site.build(study)
        der_config = site.der_config()
        plan = make_plan(study, der_config, folder.path, speed)
        if engine == "helics" and len(plan.hosts()) > _MOST_AGENT_PROCESSES:
            raise InputError(
                f"`hosting: per-der` would start {len(plan.hosts()):,} agent processes, and the "
                f"limit on one machine is {_MOST_AGENT_PROCESSES}",
                file=study.source,
                remedy="Use `hosting: pooled`, which gives the same results.",
            )
        if resume and (folder / "run.json").exists():
            check_resumable(study, site.inputs_sha256, folder)
            if finish_if_complete(folder):
                return Run(folder.path)
            save_study(study, folder / "study.yaml")
            plan = replace(plan, **rewind(folder, engine=engine, speed=speed)._asdict())
        else:
            if resume and not (folder / "logs").is_dir():
                raise InputError(
                    "there is no run to resume", file=out, remedy="Leave out --resume."
                )
            folder.create(overwrite=overwrite or resume, keep=study.source)
            try:
                begin_run(study, der_config, plan, engine, site.notes, site.describe())
            except OSError as error:
                raise cannot_write(folder, error) from error
        with closing_run(folder, began_s):
            folder.mark_live(plan.rule_names)
            if engine == "local":
                _run_locally(site, plan, progress)
            else:
                del site  # the federates build their own
                run_federation(study, plan, progress)
            progress({"phase": "writing the report"})
    return Run(folder.path)


def run_demo(
    out: PathArgument = "voltvar-demo", *, overwrite: bool = False, progress: Progress = quiet
) -> Run:
    """Run the bundled study: IEEE 13 with a federate for each DER, on synthetic profiles.

    Args:
        out: The run folder.
        overwrite: Replace this command's earlier results there.
        progress: Called a few times a second with a dict for display, whose keys may change.

    Returns:
        The run folder, opened.

    Raises:
        InputError: The folder cannot be used.
        RunError: The run failed.
    """
    return run_study(demo_study_file(), out, overwrite=overwrite, progress=progress)


def demo_study_file() -> Path:
    return bundled_feeders()["ieee13"].with_name("demo.yaml")


def _run_locally(site: Site, plan: Plan, progress: Progress) -> None:
    engine, next_s = LocalEngine(site, plan), 0.0

    def show() -> None:
        nonlocal next_s
        if time.monotonic() > next_s:
            next_s = time.monotonic() + _PROGRESS_EVERY_S
            progress(engine.feeder.progress())

    try:
        progress({"training": True})
        engine.start()
        engine.run(show)
    finally:
        engine.close()


@contextlib.contextmanager
def closing_run(folder: RunFolder, began_s: float) -> Iterator[None]:
    """Close the run folder with the status that the block earned."""
    failure: BaseException | None = None
    try:
        yield
    except OSError as error:
        failure = cannot_write(folder, error)
    except BaseException as error:
        failure = error
    status, cause = "completed", None
    if isinstance(failure, KeyboardInterrupt):
        status = "interrupted"
    elif failure:
        status, cause = "failed", str(failure)
    try:
        with _deaf_to_interrupts():
            summary = close_run(folder, status, wall_s=time.perf_counter() - began_s, error=cause)
        if summary["status"] != status:
            failure = RunError(summary["error"], remedy="Check the load with `voltvar inspect`.")
    except OSError as error:
        failure = failure or cannot_write(folder, error)
    if failure:
        raise failure


@contextlib.contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _check_arguments(
    study: Study, engine: str, speed: float | None, resume: bool, overwrite: bool
) -> None:
    if engine not in ("helics", "local"):
        raise InputError(f"there is no engine '{engine}'", remedy="Choose helics or local.")
    check_speed(speed)
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other", remedy="Give one.")
    if study.federation.transmission or study.federation.plant:
        raise InputError(
            "it joins another simulator, which `run` does not start",
            file=study.source,
            place="federation",
            remedy="Write its federates with `voltvar federation`, and start them with the other.",
        )
