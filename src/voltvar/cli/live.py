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

from voltvar.clock import format_day_and_time

_PLAIN_EVERY_S = 10.0


@contextlib.contextmanager
def live_view() -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a progress function: a view that redraws in a terminal, and plain lines elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _PlainLines()
        return
    spinner, time_left = Spinner("line"), _TimeLeft()
    with Live(console=console, transient=True, refresh_per_second=5) as live:

        def show(state: dict[str, Any]) -> None:
            head, *rest = _lines(time_left.add_to(state))
            spinner.update(text=Text(head))
            bar = [ProgressBar(state["steps"], state["step"] + 1, 60)] if "step" in state else []
            live.update(Group(spinner, *(Text(f"  {line}") for line in rest), *bar))

        yield show


class _TimeLeft:
    """An estimate from the pace so far, for a run that has minutes to go."""

    def __init__(self) -> None:
        self._first: tuple[int, float] | None = None
        self.is_long = False

    def add_to(self, state: dict[str, Any]) -> dict[str, Any]:
        if "step" not in state:
            return state
        self._first = self._first or (state["step"], time.monotonic())
        done, taken_s = state["step"] - self._first[0], time.monotonic() - self._first[1]
        if done <= 0 or taken_s < _PLAIN_EVERY_S:
            return state
        left_s = (state["steps"] - state["step"]) * taken_s / done
        self.is_long |= left_s > 60 and state["late_steps"] is None
        return {**state, "left_s": left_s} if left_s > 60 else state


class _PlainLines:
    def __init__(self) -> None:
        self._said_s, self._topic, self._time_left = 0.0, "", _TimeLeft()

    def __call__(self, state: dict[str, Any]) -> None:
        lines = _lines(self._time_left.add_to(state))
        topic = state.get("event", lines[0] if "step" not in state else "")
        # A long study has a push each second or so, and one line in ten seconds is enough.
        is_news = topic != self._topic and not ("step" in state and self._time_left.is_long)
        if is_news or time.monotonic() - self._said_s > _PLAIN_EVERY_S:
            self._said_s, self._topic = time.monotonic(), topic
            print(" | ".join(lines), file=sys.stderr, flush=True)


def _lines(state: dict[str, Any]) -> list[str]:
    if "phase" in state:
        return [state["phase"]]
    if "time_s" not in state:
        return ["preparing the first rules" if state.get("training") else "starting the federates"]
    when = format_day_and_time(int(state["time_s"]))
    head = f"{when}  step {state['step'] + 1:,} of {state['steps']:,}"
    if state.get("left_s"):
        head += f", about {state['left_s'] / 60:,.0f} min left"
    if state["step"] < state.get("resume_step", 0):
        return [f"{head}  (catching up with the record, to step {state['resume_step']:,})"]
    if state["late_steps"] is not None:
        head += f", {state['late_steps']} late"
    lines = [
        head + ("  (training)" if state.get("training") else ""),
        f"{state['v_min_pu']:.4f} to {state['v_max_pu']:.4f} pu, {state['kvar']:+,.0f} kvar",
    ]
    return [*lines, state["event"]] if state["event"] else lines
