"""Notes on the solver options that the model set and a study replaces."""

from __future__ import annotations

from collections.abc import Collection

from voltvar.grid.context import DssContext
from voltvar.grid.power_flow import CONTROLS_OFF, CONTROLS_TIMED, MIN_ITERATIONS, TOLERANCE_PU


def overridden_options(engine: DssContext, options: Collection[str], *, active: bool) -> list[str]:
    """Return notes, given the options that the model set and whether the study's controls act."""
    solution, changes = engine.dss.Solution, []
    if engine.ask("get loadmodel").lower() != "powerflow":
        changes.append("`loadmodel=admittance` by `powerflow`, so that loads keep their own models")
    if "tolerance" in options and solution.Convergence() > TOLERANCE_PU:
        changes.append(f"`tolerance={solution.Convergence():g}` by {TOLERANCE_PU:g}")
    for option, value in (
        ("maxiterations", solution.MaxIterations()),
        ("maxcontroliter", solution.MaxControlIterations()),
    ):
        if option in options and value < MIN_ITERATIONS:
            changes.append(f"`{option}={value}` by {MIN_ITERATIONS}")
    mode = solution.ControlMode()
    if (
        "controlmode" in options
        and mode != CONTROLS_OFF
        and not (active and mode == CONTROLS_TIMED)
    ):
        instead = "the controls' own delays" if active else "the study's `controls: fixed`"
        changes.append(f"`controlmode={engine.ask('get controlmode').lower()}` by {instead}")
    return [f"These options of the model were replaced: {'; '.join(changes)}."] if changes else []
