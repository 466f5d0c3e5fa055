"""One design for the whole feeder: device positions, then rules, then device settings."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from voltvar.analysis.problem import Problem
from voltvar.design.devices.following import work_with_regulators
from voltvar.design.devices.planning import DevicePlan
from voltvar.design.fleet import design_fleet
from voltvar.errors import name_some
from voltvar.rules import Inverter, RuleSet
from voltvar.rules.device_settings import START_KEYS
from voltvar.study.design_options import DesignOptions

if TYPE_CHECKING:
    from voltvar.design.objectives import Objective


def design_feeder(
    problem: Problem,
    inverters: Sequence[Inverter],
    options: DesignOptions,
    *,
    step_s: float,
    first: bool,
    in_force: RuleSet | None = None,
    cancel: threading.Event | None = None,
    objectives: Sequence[type[Objective]] = (),
) -> RuleSet:
    """Return what `design_fleet` does, with settings for the problem's designed devices.

    The ``first`` design of a run also says where each designed device starts. The other arguments
    are those of `design_fleet`.
    """
    plan = None
    if problem.devices is not None and len(problem.devices.designed):
        plan = DevicePlan(problem, inverters, options, step_s, first=first)
        problem = plan.problem
    rules = design_fleet(
        problem,
        inverters,
        options,
        step_s=step_s,
        in_force=in_force,
        cancel=cancel,
        objectives=objectives,
    )
    if problem.devices is None:
        return rules
    if not objectives:  # the check knows nothing of what those are for
        rules = work_with_regulators(problem, rules, options)
    # Each push has every setting in force, since a run resumes from one push.
    settings = {
        name: {key: value for key, value in values.items() if key not in START_KEYS.values()}
        for name, values in (in_force.devices if in_force else {}).items()
    }
    details, warnings = dict(rules.details), rules.warnings
    if plan:
        settings |= {name: dict(values) for name, values in plan.settings(rules.ders).items()}
        details["device_positions"] = plan.positions
        for name, position in plan.positions.items() if first else ():
            settings[name][START_KEYS[name.split(".")[0]]] = position
    if idle := problem.devices.beyond_design:
        warnings += (
            f"The settings of {name_some(idle)} stay as they are. A device is not designed while "
            "it is cut off, bypassed or fed from its regulated side, if it moves no load's "
            "voltage, or if the power flow does not converge after a step of it.",
        )
    return replace(rules, devices=settings, details=details, warnings=warnings)
