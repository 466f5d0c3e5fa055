"""A run's DERs with their options settled, whatever simulates the feeder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from voltvar.errors import InputError, suggest
from voltvar.rules.settings import Inverter, Nameplate
from voltvar.study.schema import DerOptions, Event, Study


@dataclass(frozen=True)
class DerConfiguration:
    inverters: tuple[Inverter, ...]
    options: tuple[DerOptions, ...]
    monitored_names: tuple[str, ...]
    #: The study's events in time order, each with its DER's index.
    events: tuple[tuple[Event, int], ...]

    @property
    def der_names(self) -> list[str]:
        return [inverter.name for inverter in self.inverters]


def configure_ders(
    study: Study, nameplates: Mapping[str, Nameplate], monitored_names: tuple[str, ...]
) -> DerConfiguration:
    listed = {der.name: der for der in study.ders or ()}
    inverters, all_options = [], []
    for name, nameplate in nameplates.items():
        der = listed.get(name)
        own = {
            k: getattr(der, k) for k in DerOptions.model_fields if getattr(der, k, None) is not None
        }
        options = study.der_defaults.model_copy(update=own)
        all_options.append(options)
        inverters.append(
            Inverter(
                name,
                (der and der.rule) or study.rule,
                nameplate,
                beta_max=options.beta_max,
                step_kvar_per_pu=options.step_kvar_per_pu,
                response_s=options.response_s,
                restart=options.restart,
                delay_steps=options.delay_steps or 0,
                update_steps=options.update_steps or 1,
            )
        )
    index = {name.lower(): i for i, name in enumerate(nameplates)}
    for number, event in enumerate(study.events):
        if event.der.lower() not in index:
            raise InputError(
                f"there is no DER '{event.der}'",
                file=study.source,
                place=f"events[{number}]",
                remedy=suggest(event.der, nameplates),
            )
    events = tuple((e, index[e.der.lower()]) for e in sorted(study.events, key=lambda e: e.at_s))
    return DerConfiguration(tuple(inverters), tuple(all_options), monitored_names, events)
