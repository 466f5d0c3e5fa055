"""Which of a model's regulators and capacitors take their settings from the designer."""

from __future__ import annotations

from fnmatch import fnmatchcase

from voltvar.errors import InputError, suggest
from voltvar.grid.controls import Capacitor, Regulator
from voltvar.grid.feeder import Feeder
from voltvar.study.schema import Study

_NEVER_KW = 1e12


def designed_devices(study: Study, feeder: Feeder) -> list[Regulator | Capacitor]:
    """Return the devices to design, without those that the study or the model leaves alone.

    Raises:
        InputError: An entry of ``design.leave_alone`` matches no device.
    """
    if study.controls != "designed":
        return []
    devices, alone = feeder.devices, set[str]()
    for entry in study.design.leave_alone:
        matched = {d.name for d in devices.each if _matches(d, entry.lower())}
        if not matched:
            raise InputError(
                f"'{entry}' is no regulator or switched capacitor, and matches none",
                file=study.source,
                place="design.leave_alone",
                remedy=suggest(entry, devices.names) if devices.names else "The model has none.",
            )
        alone |= matched
    # A tap changer with two controls would have two masters.
    taps = [(r.transformer, r.tap_winding) for r in devices.regulators]
    for regulator, tap in zip(devices.regulators, taps, strict=True):
        if regulator.locked or not regulator.most_taps or taps.count(tap) > 1:
            alone.add(regulator.name)
    if not devices.each:
        feeder.notes.append(
            "`controls: designed` changes nothing: the model has no RegControl or CapControl."
        )
    return [d for d in devices.each if d.name not in alone and feeder.controls_active]


def face_forward(feeder: Feeder, devices: list[Regulator | Capacitor]) -> None:
    """Take reversible regulators out of their reverse mode, and keep them out.

    OpenDSS has no command for that, and one that is told ``reversible=no`` while in reverse stays
    so for ever. It turns back only on seeing forward power, as it does before any DER runs.
    """
    engine, turning = feeder.engine, []
    for device in devices:
        engine.select(device.element)
        if isinstance(device, Regulator) and (engine.flag("reversible") or engine.flag("cogen")):
            turning.append(device.element)
            engine.edit(device.element, "revthreshold=0 revdelay=0")
    if not turning:
        return
    positions, sun_pu = feeder.positions, feeder.other_solar_pu.copy()
    feeder.other_solar_pu[:] = 0
    feeder.solve(0.0, settle=True)
    feeder.other_solar_pu[:] = sun_pu
    feeder.set_positions(positions)
    for element in turning:
        engine.edit(element, f"revthreshold={_NEVER_KW}")


def _matches(device: Regulator | Capacitor, pattern: str) -> bool:
    names = [device.name, *([device.control.lower()] if isinstance(device, Capacitor) else [])]
    names += [name.split(".", 1)[1] for name in names]
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)
