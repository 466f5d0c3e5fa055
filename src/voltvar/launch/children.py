"""A child process, heard through the pipe on which its watchdog reports."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil

from voltvar.processes import LAUNCHER_VARIABLE, this_process

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        broker_key: str,
        *,
        takes_orders: bool = False,
    ) -> None:
        self.name, self.log = name, log
        #: Everything that it has said, the latest for each key.
        self.said: dict[str, Any] = {"state": "starting", "for_s": 0.0}
        self.heard_s = time.monotonic()
        self._listening = True
        # A user's own HELICS variables would override the addresses of this run.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("HELICS_")}
        environment.update(dict.fromkeys(_ONE_THREAD, "1"), HELICS_BROKER_KEY=broker_key)
        environment.update({LAUNCHER_VARIABLE: json.dumps(this_process()), "PYTHONUTF8": "1"})
        # In a group of its own it does not hear Ctrl-C, so the launcher can stop things in order.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        with log.open("ab") as file:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE if takes_orders else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=file,
                env=environment,
                **apart,
            )
        self._reader = threading.Thread(target=self._listen, daemon=True)
        self._reader.start()

    def status(self) -> int | None:
        """Return its exit status, or None while it runs."""
        status = self._process.poll()
        if status is not None:
            self._reader.join(1)  # its last words may still be in the pipe
        return status

    def order(self, **content: Any) -> None:
        """Send a line to its standard input. If it has died, `status` says so."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(json.dumps(content, default=str).encode() + b"\n")
            self._process.stdin.flush()

    def end_orders(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def ask_to_stop(self) -> None:
        """Close the pipe. Its watchdog then saves what it can, as it would if the launcher died."""
        self._listening = False

    def end(self, grace_s: float) -> None:
        """Wait a while for it to go, then kill it."""
        try:
            self._process.wait(max(grace_s, 0))
        except subprocess.TimeoutExpired:
            # On Windows a virtual environment's Python is a stub that starts the real one.
            with contextlib.suppress(psutil.NoSuchProcess):
                for descendant in psutil.Process(self._process.pid).children(recursive=True):
                    descendant.kill()
            self._process.kill()
            self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            for line in pipe:
                with contextlib.suppress(ValueError, TypeError):  # something printed at start-up
                    self.said = {**self.said, **json.loads(line)}
                    self.heard_s = time.monotonic()
                if not self._listening:
                    break
