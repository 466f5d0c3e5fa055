"""The bridge federate: stands in the feeder's place while another simulator solves the grid.

It wakes twice in each step: at a quarter to read the simulator and tell the agents, and at three
quarters to hand their setpoints back, in time for the simulator's next solve.
"""

from __future__ import annotations

import helics as h

from voltvar.errors import InputError, RunError
from voltvar.simulation.external.plant import Content, MappedPlant
from voltvar.simulation.external.site import ExternalSite
from voltvar.simulation.feeder.station import Station
from voltvar.study.loader import load_study

from .link import Link
from .runtime import Context, serve
from .station_link import StationLink

#: HELICS converts between types without a word: a vector that is read as a double is its norm.
_PUBLISHED_AS = {
    "double": {"double", "int64"},
    "complex": {"complex"},
    "vector": {"double_vector"},
    "complex_vector": {"double_vector", "complex_vector"},
    "polar_vector": {"double_vector"},
    "json": {"string"},
}
_SPELLINGS = {"vector": "double_vector", "int": "int64", "integer": "int64"}


def work(context: Context) -> None:
    plan, agents = context.plan, StationLink(context)
    link = context.join()
    study = load_study(plan.study)
    site = ExternalSite(study)
    keys = _Keys(link, site)
    plant = MappedPlant(site, plan, keys.fetch)
    station = Station(study, site.der_config(), plan, plant)
    agents.attach(link, station)
    link.initialize()
    link.execute()
    keys.check_types()
    for step in range(plan.steps):
        link.advance(2 * step)
        agents.publish(step, plant.feedback_kvar)
        link.advance(2 * step + 1)
        agents.collect(step)
        if step + 1 < plan.steps:  # the simulator may have left after its last solve
            keys.publish(plant.publications(station.q_set_kvar))
    agents.finish()


class _Keys:
    """The other simulator's side of the wiring."""

    def __init__(self, link: Link, site: ExternalSite) -> None:
        self._wiring = site.wiring
        try:
            self._inputs = {key: link.subscription(key) for key in site.wiring.inputs}
            self._outputs = {key: link.publication(key) for key in site.wiring.outputs}
        except h.HelicsException as error:
            raise InputError(
                "its keys are not those of the bridge's config",
                file=site.study.federation.plant,
                remedy="After a change to the mapping, run `voltvar federation` again.",
            ) from error

    def check_types(self) -> None:
        known = set().union(*_PUBLISHED_AS.values())
        for key, kind in self._wiring.inputs.items():
            published = h.helicsInputGetPublicationType(self._inputs[key]).lower()
            if _SPELLINGS.get(published, published) in known - _PUBLISHED_AS[kind]:
                raise RunError(
                    f"'{key}' is published as {published}, and the mapping reads it as {kind}",
                    remedy="Correct its `type` in the mapping.",
                )

    def fetch(self, key: str) -> Content | None:
        source = self._inputs[key]
        if not h.helicsInputIsUpdated(source):
            return None
        if self._wiring.inputs[key] == "json":
            return str(h.helicsInputGetString(source))
        return list(h.helicsInputGetVector(source))

    def publish(self, contents: dict[str, Content]) -> None:
        for key, content in contents.items():
            if isinstance(content, str):
                h.helicsPublicationPublishString(self._outputs[key], content)
            elif self._wiring.outputs[key] == "double":
                h.helicsPublicationPublishDouble(self._outputs[key], content[0])
            else:
                h.helicsPublicationPublishVector(self._outputs[key], content)


if __name__ == "__main__":
    serve(work, __doc__)
