"""Central dispatch, the yardstick for local rules: it sees every voltage and acts a step later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltvar.analysis.floor import Dispatcher
from voltvar.arrays import Floats
from voltvar.grid.linear import LinearModel
from voltvar.results.rows import Decision
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.feeder.schedule import period_steps
from voltvar.simulation.feeder.station import Station
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site

CENTRAL = "central"
_STEPS_AT_ONCE = 64


class CentralController:
    """Solves the bounded least squares on a model linearized at the feeder's present solution."""

    def __init__(self, site: Site) -> None:
        self._feeder, self._target_pu = site.feeder, site.study.design.target_pu
        self._dispatcher: Dispatcher | None = None

    def renew(self) -> None:
        """Linearize again at the next call."""
        self._dispatcher = None

    def __call__(
        self, monitored_pu: Floats, q_kvar: Floats, available_kvar: Floats | None = None
    ) -> Floats:
        if self._dispatcher is None:
            x = LinearModel(self._feeder).x
            self._dispatcher = Dispatcher(x, self._feeder.capability.kvar_max, self._target_pu)
        seen_pu = np.nan_to_num(monitored_pu, nan=self._target_pu)  # a dead bus asks for nothing
        return self._dispatcher.solve(seen_pu - self._dispatcher.x @ q_kvar, available_kvar)


def run_central(site: Site, plan: Plan) -> None:
    """Step a run whose folder has been begun, with no agents and no designer."""
    plan, der_config = replace(plan, rule_names=(CENTRAL,)), site.der_config()
    station = Station(site.study, der_config, plan, OpenDssPlant(site, der_config, plan))
    controller, period = CentralController(site), period_steps(site.study)
    zeros = np.zeros(len(der_config.inverters))
    try:
        for step, available_kvar in enumerate(_available_kvar(site, plan)):
            solution = station.solve(step)
            station.briefings(step)  # for the record of trips and warnings
            if step % period == 0:
                controller.renew()
            q_next_kvar = solution.q_set_kvar
            if solution.converged:
                online = 1 if solution.measured is None else solution.measured
                q_next_kvar = controller(
                    solution.monitored_pu, solution.q_kvar, available_kvar * online
                )
            station.record(step, Decision(q_next_kvar, zeros, zeros, zeros, solution.v_pu))
    finally:
        station.stop_recording()


def _available_kvar(site: Site, plan: Plan) -> Iterator[Floats]:
    """Yield what each inverter can give at each step. The next step's is not known in time."""
    on = None
    for first in range(0, plan.steps, _STEPS_AT_ONCE):
        steps = np.arange(first, min(first + _STEPS_AT_ONCE, plan.steps))
        block = site.conditions.at(plan.start_s + steps * plan.step_s, on)
        on = block.on[-1]
        yield from np.minimum(-block.least_kvar, block.most_kvar)
