"""Checks of a federation before its first step, for mistakes that HELICS reports badly or never."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from voltvar.errors import RunError, suggest

from .library import h


def query(core: Any, target: str, question: str) -> Any:
    """Return the answer to a HELICS query, or None if there is none. Any thread may call this."""
    handle = h.helicsCreateQuery(target, question)
    answer = h.lib.helicsQueryCoreExecute(handle.handle, core.handle, h.ffi.NULL)
    try:
        content = json.loads(h.ffi.string(answer))
    except ValueError:
        return None
    finally:
        h.helicsQueryFree(handle)
    return None if isinstance(content, dict) and "error" in content else content


def refuse_waiting_for_current_time(federate: Any) -> None:
    """The designer follows the feeder's commands and not its time, so waiting for it deadlocks."""
    if h.helicsFederateGetFlagOption(federate, h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE):
        raise RunError(
            "its config sets `wait_for_current_time_update`, which can deadlock the federation",
            remedy="Take it out. voltvar's federates keep their order by `offset` alone.",
        )


def required_keys(federate: Any) -> list[str]:
    """Return the keys of a federate's inputs with `connection_required`."""
    count = h.helicsFederateGetInputCount(federate)
    return [
        h.helicsInputGetTarget(source)
        for source in (h.helicsFederateGetInputByIndex(federate, i) for i in range(count))
        if h.helicsInputGetOption(source, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED)
    ]


def refuse_unpublished(core: Any, keys: Iterable[str]) -> None:
    """Raise `RunError` for the first of these keys that nobody publishes. All must have joined."""
    published = query(core, "root", "publications")
    absent = [key for key in keys if key and published is not None and key not in published]
    if absent and (wanted := set(absent) & set(_wanted_keys(core))):
        key = min(wanted, key=absent.index)
        raise RunError(
            f"it subscribes to '{key}', which nobody publishes", remedy=suggest(key, published)
        )


def describe_unpublished(core: Any, *, apart_from: Iterable[str]) -> list[str]:
    """Return a sentence for each key that any federate subscribes to, and nobody publishes."""
    keys = sorted(set(_wanted_keys(core)) - set(apart_from))
    if not keys or not (published := query(core, "root", "publications")):
        return []
    return [
        f"A federate subscribes to '{key}', which nobody publishes. {suggest(key, published)}"
        for key in keys
    ]


def _wanted_keys(core: Any) -> list[str]:
    """Return the keys that the broker cannot connect. It resolves aliases and patterns later."""
    survey = query(core, "root", "unconnected_interfaces") or {}
    aliases = {name for pair in survey.get("aliases", []) for name in pair}
    return [
        key
        for key in survey.get("unknown_publications", [])
        if key not in aliases and not key.startswith("REGEX:")
    ]
