"""What every federate's process does around its own loop: arguments, log, errors and exit."""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from voltvar.errors import InputError, VoltvarError
from voltvar.launch.addresses import core_arguments
from voltvar.rules.registry import load_plugin
from voltvar.simulation.setup.plan import Plan

from .library import HelicsError
from .link import Link
from .watchdog import Watchdog

_log = logging.getLogger(__name__)


@dataclass
class Context:
    plan: Plan
    config: dict[str, Any]
    watchdog: Watchdog
    link: Link | None = None
    #: Called with the run's status and the cause when the federate fails.
    on_failure: Callable[[str, str], None] = lambda status, cause: None

    def join(self) -> Link:
        self.link = Link(self.config, self.watchdog)
        _log.info("joined the federation as %s", self.link.name)
        return self.link


def serve(work: Callable[[Context], None], description: str) -> NoReturn:
    """Run a federate's ``work``, and end the process with its exit status."""
    arguments = _parse(description)
    watchdog, context = Watchdog(), None
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        context = _context(arguments, watchdog)
        work(context)
        _log.info("done")
        watchdog.exit(0)
    except KeyboardInterrupt:
        status, cause = 130, "it was interrupted"
    except SystemExit as error:
        status, cause = 1, f"it exited in mid-run: something called sys.exit({error.code!r})"
        _log.exception("unexpected exit")
    except VoltvarError as error:
        status, cause = (2 if isinstance(error, InputError) else 1), str(error)
    except HelicsError as error:
        status, cause = 1, f"HELICS ended the federation: {error}"
    except Exception as error:
        status, cause = 1, f"{type(error).__name__}: {error}"
        if not isinstance(error, OSError):
            _log.exception("unexpected failure")
    watchdog.claim_ending()
    logging.raiseExceptions = False  # the log may be on the disk that is full
    _log.error("failed: %s", cause)
    if context:
        with contextlib.suppress(VoltvarError, OSError):
            context.on_failure("interrupted" if status == 130 else "failed", cause)
        if context.link and not watchdog.launched:
            with contextlib.suppress(HelicsError):
                context.link.fail(cause)
    watchdog.tell(error=cause)
    watchdog.exit(status)


def _parse(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("config", type=Path, help="its HELICS config, from `voltvar federation`")
    add("--plan", type=Path, help="default: plan.json beside the config")
    add("--broker", metavar="HOST:PORT", help="join this broker, and not the config's")
    add("--listen", metavar="ADDRESS[:PORT]", help="this host's address, as the broker sees it")
    add("--study", type=Path, help="the study, if its files are elsewhere on this host")
    add("--plugin", action="append", help="the plugins, if they are elsewhere on this host")
    arguments = parser.parse_args()
    if arguments.listen and not arguments.broker:
        parser.error("--listen goes with --broker")
    return arguments


def _context(arguments: argparse.Namespace, watchdog: Watchdog) -> Context:
    path: Path = arguments.config.resolve()
    try:
        config = json.loads(path.read_bytes())
        name = config["name"]
    except (OSError, ValueError, KeyError) as error:
        remedy = "Give a federate's config from `voltvar federation`."
        raise InputError(f"cannot be read: {error}", file=path, remedy=remedy) from error
    plan = Plan.load((arguments.plan or path.with_name("plan.json")).resolve())
    if arguments.study:
        plan = replace(plan, study=arguments.study)
    if arguments.broker:
        config["core_init_string"] = core_arguments(arguments.broker, arguments.listen)
    if not watchdog.launched and (plan.out / "logs").is_dir():
        log = logging.FileHandler(plan.out / "logs" / f"{path.stem}.log", encoding="utf-8")
        log.setFormatter(logging.getLogger().handlers[0].formatter)
        logging.getLogger().addHandler(log)
    for plugin in arguments.plugin or plan.plugins:
        load_plugin(plugin)
    # Hand the interpreter over quickly, so that training or writing never holds up a step.
    sys.setswitchinterval(0.0005)
    watchdog.patience_s = plan.patience_s
    _log.info("starting %s", name)
    return Context(plan, config, watchdog)
