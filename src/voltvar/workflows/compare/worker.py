"""A process that runs a comparison's rows, one for each line on its standard input."""

from __future__ import annotations

import _thread
import gc
import json
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

from voltvar.launch.heartbeat import BEAT_S, HeartbeatPipe
from voltvar.rules.registry import load_plugin
from voltvar.study.loader import load_study
from voltvar.workflows.compare.row import Row, run_row

#: How long a process that is no longer wanted has for closing its run folder.
CLOSING_S = 6.0


def _work(job: dict[str, Any]) -> NoReturn:
    pipe = HeartbeatPipe()

    def watch() -> None:
        """The pipe closes when the comparison is interrupted, and when it is killed."""
        while pipe.tell():
            time.sleep(BEAT_S)
        _thread.interrupt_main()
        time.sleep(CLOSING_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    status = 1
    try:
        threading.Thread(target=watch, daemon=True).start()
        for plugin in job["plugins"]:
            load_plugin(plugin)
        unsaved = {"source": job["source"] and Path(job["source"]), "notes": tuple(job["notes"])}
        study = load_study(job["study"]).model_copy(update=unsaved)
        for order in map(json.loads, sys.stdin):
            _print_to(Path(order["log"]))
            row = Row(**order["row"])
            pipe.tell(finished=row.name, outcome=run_row(study, row, Path(order["out"])))
            gc.collect()  # the row's engines, whose memory the collector does not see
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        _flush()
        os._exit(status)  # without waiting for a design that nobody needs


def _print_to(log: Path) -> None:
    _flush()
    with log.open("ab") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()


if __name__ == "__main__":
    _work(json.loads(sys.argv[1]))
