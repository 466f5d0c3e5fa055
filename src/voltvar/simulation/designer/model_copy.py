"""The designer's copy of the feeder, which `design.commands` can make differ from the plant."""

from __future__ import annotations

import re

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.simulation.setup.site import Site


def designers_site(site: Site) -> Site:
    """Return the feeder as the designer believes it to be: ``site`` itself if it is right.

    Raises:
        InputError: A command fails, or leaves a model that the telemetry does not fit.
    """
    study = site.study
    if not study.design.commands:
        return site
    believed = study.model_copy(
        update={
            "commands": (*study.commands, *study.design.commands),
            "design": study.design.model_copy(update={"commands": ()}),
        }
    )
    try:
        copy = Site.build(believed)
    except InputError as error:
        place = "design.commands"
        if line := re.fullmatch(r"commands\[(\d+)\]", error.place or ""):
            place += f"[{int(line[1]) - len(study.commands)}]"
        raise InputError(error.cause, file=study.source, place=place, remedy=error.remedy) from None
    ours, theirs = _measured_things(copy), _measured_things(site)
    if ours != theirs:
        changed = name_some(sorted(set(ours) ^ set(theirs))) or "their order"
        raise InputError(
            f"they change the DERs, the monitored voltages or the controls: {changed}",
            file=study.source,
            place="design.commands",
            remedy="Keep every element that the feeder measures. To take a load out, set `kw=0`.",
        )
    return copy


def stated_noise_pu(site: Site) -> Floats | None:
    """Return the sensors' noise as a data sheet would state it, to go by until it is measured."""
    study = site.study
    if not study.design.learn:
        return None
    own = {der.name: der.noise_pu for der in study.ders or () if der.noise_pu is not None}
    usual_pu = study.der_defaults.noise_pu or 0.0
    noise_pu = np.array([own.get(der.name, usual_pu) for der in site.feeder.ders])
    return noise_pu if noise_pu.any() else None


def _measured_things(site: Site) -> list[str]:
    feeder = site.feeder
    return [*(der.name for der in feeder.ders), *map(str, feeder.monitored), *feeder.devices.names]
