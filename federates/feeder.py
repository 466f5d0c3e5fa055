"""The feeder federate: an OpenDSS solve at each step, and the run's record."""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from voltvar.errors import RunError
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.feeder.station import Station
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import load_study

from .runtime import Context, serve
from .station_link import StationLink

_SOURCE_RANGE_PU = (0.5, 1.5)


def work(context: Context) -> None:
    plan, wiring = context.plan, StationLink(context)
    link = context.join()
    threadpool_limits(1)
    study = load_study(plan.study)
    site = Site.build(study)
    der_config = site.der_config()
    wiring.attach(link, Station(study, der_config, plan, OpenDssPlant(site, der_config, plan)))
    transmission = study.federation.transmission
    source = link.subscription(transmission.voltage_key) if transmission else None
    head = [link.publication(f"{link.name}/{key}") for key in ("head_kw", "head_kvar")]
    link.initialize()
    link.execute()
    for step in range(plan.first_step, plan.steps):
        if transmission:
            v_pu = link.read_double(source)
            # At the first step the other side may not have spoken yet; the model's voltage holds.
            if v_pu is not None or step > plan.first_step:
                site.feeder.set_source_pu(_checked(v_pu, transmission.voltage_key))
        solution = wiring.publish(step)
        if solution.converged and not context.watchdog.launched:  # else nobody can be listening
            for target, value in zip(head, solution.flows, strict=False):
                link.publish_double(target, value)
        link.advance(step + 1 - plan.first_step)
        wiring.collect(step)
    wiring.finish()


def _checked(v_pu: float | None, key: str) -> float:
    if v_pu is None or not _SOURCE_RANGE_PU[0] <= v_pu <= _SOURCE_RANGE_PU[1]:
        raise RunError(
            f"the source voltage on '{key}' is {'unpublished' if v_pu is None else v_pu}",
            remedy="Publish it in per unit, as a double, before the feeder's second step.",
        )
    return v_pu


if __name__ == "__main__":
    serve(work, __doc__)
