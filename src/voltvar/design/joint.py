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
    if problem.devices and not objectives:  # the check knows nothing of what those are for
        rules = work_with_regulators(problem, rules, options, problem.devices.range_pu)
    if plan is None:
        return rules
    settings = {name: dict(values) for name, values in plan.settings(rules.ders).items()}
    for name, position in plan.positions.items() if first else ():
        settings[name][START_KEYS[name.split(".")[0]]] = position
    details = {**rules.details, "device_positions": plan.positions}
    return replace(rules, devices=settings, details=details)
