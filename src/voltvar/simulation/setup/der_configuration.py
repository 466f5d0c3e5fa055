"""A run's DERs with their options settled, whatever simulates the feeder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from voltvar.errors import InputError, suggest
from voltvar.rules.registry import rule_type
from voltvar.rules.settings import Inverter, Nameplate
from voltvar.study.schema import DerOptions, Event, Study


@dataclass(frozen=True)
class DerConfiguration:
    inverters: tuple[Inverter, ...]
    options: tuple[DerOptions, ...]
    monitored_names: tuple[str, ...]
    #: The swaps and trips in time order, each with its DER's index.
    events: tuple[tuple[Event, int], ...]
    notes: tuple[str, ...] = ()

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
                settings={**(study.der_defaults.settings or {}), **(options.settings or {})},
            )
        )
    index = {name.lower(): i for i, name in enumerate(nameplates)}
    for number, event in enumerate(study.events):
        if event.der and event.der.lower() not in index:
            raise InputError(
                f"there is no DER '{event.der}'",
                file=study.source,
                place=f"events[{number}]",
                remedy=suggest(event.der, nameplates),
            )
    events = tuple(
        (e, index[e.der.lower()]) for e in sorted(study.events, key=lambda e: e.at_s) if e.der
    )
    notes = _check_settings(study, inverters, events)
    return DerConfiguration(tuple(inverters), tuple(all_options), monitored_names, events, notes)


def _check_settings(
    study: Study, inverters: Sequence[Inverter], events: Sequence[tuple[Event, int]]
) -> tuple[str, ...]:
    """Hold each DER's settings to the types that it will run. Return notes on unused ones."""
    planned = [*enumerate(i.rule for i in inverters), *((i, e.rule) for e, i in events if e.rule)]
    used: set[str] = set()
    for index, rule in planned:
        inverter, kind = inverters[index], rule_type(rule)
        if own := {k: v for k, v in inverter.settings.items() if k in kind.own_settings}:
            used |= own.keys()
            try:
                kind.read_settings(own)
            except InputError as error:
                raise error.within(study.source, f"DER {inverter.name}, settings") from None
    unused = sorted({name for inverter in inverters for name in inverter.settings} - used)
    return tuple(
        f"The setting `{name}` has no effect unless a DER is swapped to a rule type that has it."
        for name in unused
    )
