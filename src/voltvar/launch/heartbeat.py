"""A child process's end of the pipe to its launcher. `children.Child` is the other end."""

from __future__ import annotations

import json
import os
import threading
from typing import Any

BEAT_S = 0.2


class HeartbeatPipe:
    """Takes over standard output. The launcher closes it to ask for a stop, and by dying."""

    def __init__(self) -> None:
        # HELICS, OpenDSS and plugins print, so the pipe has to move off standard output.
        self._pipe = os.dup(1)
        os.dup2(2, 1)
        self._writing = threading.Lock()

    def tell(self, **content: Any) -> bool:
        """Send the launcher a line. Return False if it no longer listens."""
        line = json.dumps(content).encode() + b"\n"
        try:
            with self._writing:
                while line:
                    line = line[os.write(self._pipe, line) :]
        except OSError:
            return False
        return True
