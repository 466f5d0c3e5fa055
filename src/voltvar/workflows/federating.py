"""Writing a federation for HELICS's own runner, or for someone else's broker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from voltvar.errors import InputError
from voltvar.launch.addresses import LOOPBACK, free_port, split_address
from voltvar.launch.configs import python_module, write_configs
from voltvar.launch.runner import Entry, guest_entry, write_runner
from voltvar.results.folder import RunFolder, claim_folder
from voltvar.results.rewinding import rewind
from voltvar.simulation.external.site import ExternalSite, open_site
from voltvar.simulation.setup.run_start import begin_run, make_plan
from voltvar.study.loader import save_study
from voltvar.study.schema import Study
from voltvar.workflows.common import PathArgument, as_study, check_speed
from voltvar.workflows.resuming import check_resumable, finish_if_complete


@dataclass(frozen=True)
class WrittenFederation:
    runner: Path
    #: The run folder of each study.
    results: tuple[Path, ...]
    #: ``HOST:PORT``, where other federates join.
    broker: str
    #: How many federates the runner's broker waits for that the runner does not start.
    others: int


def write_federation(
    study: Study | PathArgument | Sequence[Study | PathArgument],
    out: PathArgument,
    *,
    broker: str | None = None,
    listen: str | None = None,
    parent: str | None = None,
    commands: Sequence[str | Sequence[str]] = (),
    others: int | None = None,
    speed: float | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> WrittenFederation:
    """Write HELICS configs and ``runner.json``, for ``helics run`` or for several hosts.

    Args:
        study: One study or several, each of which then gets a folder of its own.
        out: The folder for the files.
        broker: ``HOST:PORT`` of a broker to join. The runner then starts none.
        listen: This host's address as the others see it, and perhaps a port for the runner's
            broker. The default is loopback.
        parent: ``HOST:PORT`` of a broker, of which the runner's is to be a sub-broker.
        commands: Further federates for the runner to start, with ``{broker}``, ``{host}``,
            ``{port}`` and ``{python}`` filled in.
        others: How many more federates the broker waits for. The default is the studies' plants
            and transmission simulator, less the ``commands``.
        speed: Keep to this many times real time.
        overwrite: Replace an earlier federation there.
        resume: Keep the results of a federation that was stopped, and write it to carry on.

    Returns:
        The paths of the ``runner`` file, and of the ``results`` that each study will leave.

    Raises:
        InputError: A study, an address, a command or the folder cannot be used.
    """
    given = study if isinstance(study, Sequence) and not isinstance(study, str) else [study]
    studies = [as_study(each) for each in given]
    check_speed(speed)
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other", remedy="Give one.")
    address, port = split_address(listen or LOOPBACK, need_port=False)
    _check_network(broker, parent, port, others)
    parent_port = split_address(parent, need_port=True)[1] if parent else None
    folder = Path(out).resolve()
    feeders = [
        _Feeder(each, folder / name, speed)
        for each, name in zip(studies, _folder_names(studies), strict=True)
    ]
    host = address
    if broker:
        host, port = split_address(broker, need_port=True)
    elif not port:
        port = free_port(address, avoid=parent_port)
    joined = f"{host}:{port}"
    guests = [guest_entry(f"with_{i}", each, joined) for i, each in enumerate(commands, 1)]
    if others is None:
        others = 0 if broker or parent else max(_simulators(studies) - len(guests), 0)

    names = [feeder.plan.prefix + name for feeder in feeders for name in feeder.names]
    logs = [f"{name}.log" for name in ("broker", *names, *(guest.name for guest in guests))]
    own = feeders[0].files if len(feeders) == 1 else [feeder.folder.name for feeder in feeders]
    for results in (*folder.glob("results"), *folder.glob("*/results")):
        RunFolder(results).refuse_if_live()
    keep = next((each.source for each in studies if each.source), None)
    if resume:
        _rewind(feeders)
    else:
        entries_there = ["runner.json", *logs, *own]
        claim_folder(folder, "federation", entries_there, overwrite=overwrite, keep=keep)
        for feeder in feeders:
            feeder.begin()

    entries = []
    if not broker:
        count = len(names) + len(guests) + others
        options = [f"--federates={count}", f"--listen={address}", f"--port={port}"]
        options += [f"--parent={parent}"] if parent else []
        entries.append(Entry("broker", python_module("broker", *options)))
    for feeder in feeders:
        entries += feeder.write(folder, joined, address)
    write_runner(folder / "runner.json", entries + guests)
    run_folders = tuple(feeder.plan.out for feeder in feeders)
    return WrittenFederation(folder / "runner.json", run_folders, joined, others)


class _Feeder:
    """One study's part of a federation."""

    def __init__(self, study: Study, folder: Path, speed: float | None) -> None:
        site = open_site(study)
        self._study, self._der_config, self.folder = study, site.der_config(), folder
        self._notes, self._facts = site.notes, site.describe()
        self._external = site if isinstance(site, ExternalSite) else None
        lag_steps = self._external.mapping.lag_steps if self._external else 0
        plan = make_plan(study, self._der_config, folder / "results", speed)
        self.plan = replace(plan, lag_steps=lag_steps)
        self.names = ["feeder", *plan.hosts(), "designer"]
        self.files = ["plan.json", "results", *(f"{name}.json" for name in self.names)]

    def begin(self) -> None:
        RunFolder(self.plan.out).create(overwrite=False)
        begin_run(self._study, self._der_config, self.plan, "helics", self._notes, self._facts)

    def check_resumable(self) -> None:
        results = RunFolder(self.plan.out)
        if not (results / "run.json").exists():
            raise InputError(
                "there is no run to resume", file=results.path, remedy="Leave out --resume."
            )
        check_resumable(self._study, self._facts.get("inputs_sha256"), results)

    def rewind(self) -> None:
        results = RunFolder(self.plan.out)
        save_study(self._study, results / "study.yaml")
        # Other simulators start again from time 0, so this must too.
        resumption = rewind(results, engine="helics", speed=self.plan.speed, from_checkpoint=False)
        self.plan = replace(self.plan, **resumption._asdict())

    def write(self, root: Path, broker: str, listen: str) -> list[Entry]:
        plan = self.plan
        members = write_configs(self.folder, self._study, plan, broker, listen, self._external)
        directory = self.folder.relative_to(root).as_posix()
        return [Entry(plan.prefix + m.name, m.command(relative=True), directory) for m in members]


def _rewind(feeders: Sequence[_Feeder]) -> None:
    for feeder in feeders:
        feeder.check_resumable()
    if all(finish_if_complete(RunFolder(feeder.plan.out)) for feeder in feeders):
        raise InputError(
            "this federation has already run to its end",
            file=feeders[0].plan.out,
            remedy="To run it again, give --overwrite in place of --resume.",
        )
    for feeder in feeders:
        feeder.rewind()


def _folder_names(studies: Sequence[Study]) -> list[str]:
    if not studies:
        raise InputError("there is no study", remedy="Give at least one.")
    if len(studies) == 1:
        return [""]
    names: list[str] = []
    for study in studies:
        name = study.federation.prefix.rstrip("._-")
        if not name or name.lower() in map(str.lower, names):
            raise InputError(
                f"another study has the prefix '{name}' too" if name else "it has no prefix",
                file=study.source,
                place="federation.prefix",
                remedy="In one federation each study needs its own, such as `prefix: north_`.",
            )
        names.append(name)
    return names


def _simulators(studies: Sequence[Study]) -> int:
    plants = sum(study.federation.plant is not None for study in studies)
    return plants + any(study.federation.transmission for study in studies)


def _check_network(
    broker: str | None, parent: str | None, port: int | None, others: int | None
) -> None:
    own_broker = {"--parent": parent, "--others": others, "a port in --listen": port}
    for option, value in own_broker.items():
        if broker and value is not None:
            raise InputError(
                f"{option} is for the runner's own broker, and with --broker it starts none",
                remedy="Give one or the other.",
            )
    if others is not None and others < 0:
        raise InputError(f"--others is {others}", remedy="Give 0 or more.")
