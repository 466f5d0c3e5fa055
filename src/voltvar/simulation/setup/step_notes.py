"""What a user should know when the time step does not suit the rules or the design period."""

from __future__ import annotations

from voltvar.clock import format_duration
from voltvar.rules.registry import rule_type
from voltvar.simulation.setup.der_configuration import DerConfiguration
from voltvar.study.schema import Study

_LONG_STEP_S = 60.0
#: Above this, a curve under a held voltage strays from one that follows it.
_HELD_CURVE_STEP_S = 1.0
_MANY_DESIGNS = 1000


def step_notes(study: Study, der_config: DerConfiguration) -> list[str]:
    time, step = study.time, format_duration(study.time.step_s)
    names = {each.rule for each in der_config.inverters} | {e.rule for e in study.events if e.rule}
    kinds = [rule_type(name) for name in sorted(names)]
    stepped = [kind.name for kind in kinds if not kind.continuous and kind.family != "off"]
    notes = []
    if stepped and time.step_s >= _LONG_STEP_S and not (time.settle or study.federation.plant):
        notes.append(
            f"The step is {step}, so the rule '{stepped[0]}' updates only once in {step}, and "
            "always lags. A real inverter updates within seconds. To let the rules come to rest "
            "within each step, set `time.settle: true`."
        )
    curves = any(kind.continuous for kind in kinds)
    if curves and study.federation.plant and time.step_s > _HELD_CURVE_STEP_S:
        notes.append(
            f"The other simulator solves once in {step}, so curves see a held voltage, and can "
            "hunt where a real inverter would not. Use a step of 1s or less."
        )
    designs = round(time.duration_s / max(study.design.every_s, time.step_s))
    if designs > _MANY_DESIGNS and any(kind.designed for kind in kinds):
        notes.append(
            f"The run makes {designs:,} designs, which will take most of its time. To make fewer, "
            "set `design.every: 1d` or `7d`."
        )
    return notes
