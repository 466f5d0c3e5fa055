"""What the feeder saves at each push, from which a run can resume."""

from __future__ import annotations

from voltvar.arrays import Floats
from voltvar.files import write_json
from voltvar.results.folder import RUN_FORMAT, RunFolder
from voltvar.rules.ruleset import RuleSet


def save_checkpoint(
    folder: RunFolder,
    step: int,
    time_s: float,
    *,
    q_set_kvar: Floats,
    positions: Floats,
    push: RuleSet,
    in_force: RuleSet,
) -> None:
    """Save what stood before a step's solve, with the rules that hold from it."""
    content = {
        "format": RUN_FORMAT,
        "time_s": time_s,
        "q_set_kvar": q_set_kvar.tolist(),
        "positions": positions.tolist(),
        "rules": in_force.to_dict(),
        "redesign_due": in_force.ders != push.ders,
    }
    write_json(folder / "checkpoints" / f"{step:010d}.json", content)
