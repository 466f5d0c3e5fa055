from typing import Annotated

from typer import Option

from voltvar.cli import options
from voltvar.cli.console import show_json


def command(
    study: options.StudyFile,
    out: options.OutFolder,
    broker: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Join this broker, and start none.")
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="ADDRESS", help="This host's address. Default: loopback.")
    ] = None,
    realtime: options.Realtime = False,
    speed: options.Speed = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write HELICS configs and a runner file for `helics run`."""
    loaded = options.open_study(study, overrides, plugins)
    from voltvar.workflows.federating import write_federation

    speed = 1.0 if realtime and speed is None else speed
    runner = write_federation(
        loaded, out, broker=broker, listen=listen, speed=speed, overwrite=overwrite
    )
    if as_json:
        show_json({"runner": str(runner), "results": str(runner.parent / "results")})
    else:
        print(f'Start it with: helics run --path "{out / runner.name}"')
        print(f"Its results will be in {out / 'results'}")
