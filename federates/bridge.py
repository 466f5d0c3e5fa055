"""The bridge federate: stands in the feeder's place while another simulator solves the grid.

It wakes twice in each step: at a quarter to read the simulator and tell the agents, and at three
quarters to hand their setpoints back, in time for the simulator's next solve.
"""

from __future__ import annotations

from voltvar.results.rows import Decision, Solution
from voltvar.simulation.external.plant import MappedPlant
from voltvar.simulation.external.site import ExternalSite
from voltvar.simulation.feeder.loop import FeederLoop
from voltvar.study.loader import load_study

from .feeder_link import FeederLink
from .link import Link
from .run_record import RunRecord
from .runtime import Context, serve
from .simulator_keys import SimulatorKeys


class _BridgeLink(FeederLink):
    def __init__(self, context: Context, link: Link, plant: MappedPlant) -> None:
        super().__init__(context, link)
        self._plant = plant

    def send_readings(self, step: int, solution: Solution) -> None:
        super().send_readings(step, solution._replace(q_kvar=self._plant.feedback_kvar(solution)))

    def decision(self, step: int) -> Decision:
        self._link.advance(2 * step + 1)
        return self._read_decision()


def work(context: Context) -> None:
    plan, record, link = context.plan, RunRecord(context), context.join()
    site = ExternalSite(load_study(plan.study))
    keys = SimulatorKeys(link, site)
    plant = MappedPlant(site, plan, keys.fetch)
    loop = record.follow(FeederLoop(site.study, site.der_config(), plan, plant))
    peers = _BridgeLink(context, link, plant)
    record.start(link)
    keys.check_types()
    for step in range(plan.steps):
        link.advance(2 * step)
        loop.step(step, peers)
        if step + 1 < plan.steps:  # the simulator may have left after its last solve
            keys.publish(plant.publications(loop.setpoints.q_kvar))
    record.finish(link, peers)


if __name__ == "__main__":
    serve(work, __doc__)
