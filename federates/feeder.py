"""The feeder federate: an OpenDSS solve at each step, and the run's record."""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from voltvar.simulation.feeder.loop import FeederLoop
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import load_study

from .run_record import RunRecord
from .runtime import Context, serve
from .transmission_link import TransmissionLink


def work(context: Context) -> None:
    plan, record, link = context.plan, RunRecord(context), context.join()
    threadpool_limits(1)
    study = load_study(plan.study)
    site = Site.build(study)
    der_config = site.der_config()
    loop = record.follow(FeederLoop(study, der_config, plan, OpenDssPlant(site, der_config, plan)))
    peers = TransmissionLink(context, link, study.federation.transmission)
    record.start(link)
    for step in range(plan.first_step, plan.steps):
        if (v_pu := peers.source_pu(step)) is not None:
            site.feeder.set_source_pu(v_pu)
        loop.step(step, peers)
    record.finish(link, peers)


if __name__ == "__main__":
    serve(work, __doc__)
