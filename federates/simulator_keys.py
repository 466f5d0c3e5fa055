"""The other simulator's side of the bridge's wiring."""

from __future__ import annotations

from voltvar.errors import InputError, RunError
from voltvar.simulation.external.plant import Content
from voltvar.simulation.external.site import ExternalSite

from .library import h
from .link import Link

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


class SimulatorKeys:
    def __init__(self, link: Link, site: ExternalSite) -> None:
        self._wiring = site.wiring
        try:
            for key in site.wiring.inputs:
                h.helicsFederateGetInputByTarget(link.federate, key)
            self._outputs = {key: link.publication(key) for key in site.wiring.outputs}
        except (h.HelicsException, RunError) as error:
            raise InputError(
                "its keys are not those of the bridge's config",
                file=site.study.federation.plant,
                remedy="After a change to the mapping, run `voltvar federation` again.",
            ) from error
        self._inputs = {key: link.subscription(key) for key in site.wiring.inputs}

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
