from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from voltvar.cli import options
from voltvar.cli.console import show_json


def command(
    studies: Annotated[
        list[Path],
        Argument(metavar="STUDY...", help="A study, or several with their own prefixes."),
    ],
    out: options.OutFolder,
    commands: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="COMMAND",
            help="Start this federate too. {broker}, {host}, {port} and {python} are filled in.",
        ),
    ] = None,
    others: Annotated[
        int | None, Option(metavar="N", help="Wait for N more federates that you start yourself.")
    ] = None,
    broker: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Join this broker, and start none.")
    ] = None,
    parent: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Start a sub-broker of this broker.")
    ] = None,
    listen: Annotated[
        str | None,
        Option(metavar="ADDRESS[:PORT]", help="This host's address. Default: loopback."),
    ] = None,
    realtime: options.Realtime = False,
    speed: options.Speed = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool, Option("--resume", help="Write it to carry on the results that are there.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write HELICS configs and a runner file for `helics run`."""
    loaded = [options.open_study(study, overrides, plugins) for study in studies]
    from voltvar.workflows.federating import write_federation

    written = write_federation(
        loaded,
        out,
        broker=broker,
        listen=listen,
        parent=parent,
        commands=commands or (),
        others=others,
        speed=1.0 if realtime and speed is None else speed,
        overwrite=overwrite,
        resume=resume,
    )
    if as_json:
        results = [str(path) for path in written.results]
        show_json({**vars(written), "runner": str(written.runner), "results": results})
        return
    print(f'Start it with: helics run --path "{out / written.runner.name}"')
    if written.others:
        print(f"Its broker, at {written.broker}, waits for {written.others} more that you start.")
    for path in written.results:
        print(f"Results will be in {out / path.relative_to(written.runner.parent)}")
