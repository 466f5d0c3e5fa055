"""Calling a law that is not ours, so that a mistake in it is named with its file and line."""

from __future__ import annotations

import inspect
import traceback

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import RunError, suggest
from voltvar.rules.base import Parameters, RuleType, State


def checked_update(
    kind: RuleType, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats
) -> Floats:
    """Return what `RuleType.update` does, or raise `RunError`."""
    try:
        q_next_kvar: Floats | None = kind.update(p, state, v_pu, q_kvar)
        if q_next_kvar is not None:
            q_next_kvar = np.broadcast_to(q_next_kvar, q_kvar.shape)
    except Exception as error:
        raise _failure(kind, error) from error
    if q_next_kvar is None:
        raise _fault(kind, "returned nothing", "End it with `return` and the setpoints in kvar.")
    # Only a type that declares memories is held to them: older plugins may keep notes on `state`.
    known = [*kind.own_memories, *State.__dataclass_fields__]
    if kind.own_memories and len(vars(state)) > len(known):
        stray = min(vars(state).keys() - known)
        raise _fault(kind, f"assigns `state.{stray}`, which is no Memory", suggest(stray, known))
    return q_next_kvar


def _failure(kind: RuleType, error: Exception) -> RunError:
    remedy = None
    if isinstance(error, AttributeError) and isinstance(error.obj, Parameters | State):
        remedy = suggest(error.name or "", vars(error.obj))
    elif "truth value of an array" in str(error):
        remedy = "Its arguments are arrays, so write numpy.where in place of `if`."
    file = _source_file(kind)
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    what = f"failed: {type(error).__name__}: {error}"
    return _fault(kind, what, remedy, f"line {lines[-1]}" if lines else None)


def _fault(kind: RuleType, what: str, remedy: str | None, place: str | None = None) -> RunError:
    cause = f"`update` of the rule '{kind.name}' {what}"
    return RunError(cause, file=_source_file(kind), place=place, remedy=remedy)


def _source_file(kind: RuleType) -> str | None:
    code = getattr(inspect.unwrap(kind.update), "__code__", None)
    return code.co_filename if code else None
