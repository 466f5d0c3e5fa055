"""The feeder's wiring, with its keys to the transmission side: head power out, voltage in."""

from __future__ import annotations

from voltvar.errors import RunError
from voltvar.results.rows import Solution
from voltvar.simulation.feeder.source_voltages import SourceVoltages
from voltvar.study.schema import Transmission

from .feeder_link import FeederLink
from .link import Link
from .runtime import Context

_SOURCE_RANGE_PU = (0.5, 1.5)


class TransmissionLink(FeederLink):
    def __init__(self, context: Context, link: Link, transmission: Transmission | None) -> None:
        super().__init__(context, link)
        self._key = transmission.voltage_key if transmission else None
        self._source = link.subscription(self._key) if self._key else None
        self._voltages = SourceVoltages(context.plan) if self._key else None
        self._head = [link.publication(f"{link.name}/{key}") for key in ("head_kw", "head_kvar")]

    def source_pu(self, step: int) -> float | None:
        """Return the source voltage for a step, or None if the model's own holds."""
        return self._voltages.at(step, self._read_source_pu(step)) if self._voltages else None

    def _read_source_pu(self, step: int) -> float | None:
        v_pu = self._link.read_double(self._source)
        if v_pu is None and step == self._plan.first_step:  # the other side may not have spoken yet
            return None
        if v_pu is None or not _SOURCE_RANGE_PU[0] <= v_pu <= _SOURCE_RANGE_PU[1]:
            raise RunError(
                f"the source voltage on '{self._key}' is {'unpublished' if v_pu is None else v_pu}",
                remedy="Publish it in per unit, as a double, before the feeder's second step.",
            )
        return v_pu

    def send_readings(self, step: int, solution: Solution) -> None:
        super().send_readings(step, solution)
        if solution.converged and not self._watchdog.launched:  # else nobody can be listening
            for target, value in zip(self._head, solution.flows, strict=False):
                self._link.publish_double(target, value)
