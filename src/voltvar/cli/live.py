"""The live view of work in progress."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.text import Text

from voltvar.clock import format_time

_PLAIN_EVERY_S = 10.0


@contextlib.contextmanager
def live_view() -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a progress function: a view that redraws in a terminal, and plain lines elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _PlainLines()
        return
    spinner = Spinner("line")
    with Live(console=console, transient=True, refresh_per_second=5) as live:

        def show(state: dict[str, Any]) -> None:
            head, *rest = _lines(state)
            spinner.update(text=Text(head))
            bar = [ProgressBar(state["steps"], state["step"] + 1, 60)] if "step" in state else []
            live.update(Group(spinner, *(Text(f"  {line}") for line in rest), *bar))

        yield show


class _PlainLines:
    def __init__(self) -> None:
        self._said_s, self._topic = 0.0, ""

    def __call__(self, state: dict[str, Any]) -> None:
        lines = _lines(state)
        topic = state.get("event", lines[0] if "step" not in state else "")
        if topic != self._topic or time.monotonic() - self._said_s > _PLAIN_EVERY_S:
            self._said_s, self._topic = time.monotonic(), topic
            print(" | ".join(lines), file=sys.stderr, flush=True)


def _lines(state: dict[str, Any]) -> list[str]:
    if "phase" in state:
        return [state["phase"]]
    if "time_s" not in state:
        return ["training the first rules" if state.get("training") else "starting the federates"]
    head = f"{format_time(int(state['time_s']))}  step {state['step'] + 1:,} of {state['steps']:,}"
    if state["late_steps"] is not None:
        head += f", {state['late_steps']} late"
    lines = [
        head + ("  (training)" if state.get("training") else ""),
        f"{state['v_min_pu']:.4f} to {state['v_max_pu']:.4f} pu, {state['kvar']:+,.0f} kvar",
    ]
    return [*lines, state["event"]] if state["event"] else lines
