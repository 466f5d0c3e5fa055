"""The local engine: the feeder, the agents and the designer, stepped in one process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.designer.service import Designer
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.feeder.station import Station
from voltvar.simulation.messages import Notice
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site


class LocalEngine:
    def __init__(self, site: Site, plan: Plan) -> None:
        self._plan, study, der_config = plan, site.study, site.der_config()
        self.station = Station(study, der_config, plan, OpenDssPlant(site, der_config, plan))
        self.agents = Agents(plan, plan.agents)
        self.designer = Designer(study, der_config, plan, DesignModel(Site.build(study)))

    def start(self) -> None:
        """Make the first design."""
        self._deliver(self.designer.start())

    def run(self, after_step: Callable[[], Any] = lambda: None) -> None:
        station, agents, designer = self.station, self.agents, self.designer
        for step in range(self._plan.first_step, self._plan.steps):
            station.wait()
            for _, swap in station.swaps(step):
                agents.receive(swap)
            solution = station.solve(step)
            briefings = station.briefings(step)
            station.record(step, agents.step(solution.v_pu, solution.q_kvar, solution.measured))
            for briefing in briefings:
                for reply in designer.receive(briefing):
                    self._deliver(reply)
            after_step()

    def close(self) -> None:
        self.designer.close()
        self.station.stop_recording()

    def _deliver(self, message: RuleSet | Notice) -> None:
        self.station.receive(message)
        if isinstance(message, RuleSet):
            self.agents.receive(message)
            for notice in self.agents.take_notices():
                self.station.receive(notice)
