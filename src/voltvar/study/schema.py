"""The study file, as validated values."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from pydantic import Field

from voltvar.rules.ruleset import MAX_DELAY_STEPS
from voltvar.study.design_options import DesignOptions
from voltvar.study.profile_source import ProfileSource
from voltvar.study.quantities import Duration, Section, Time

STUDY_FORMAT = 1


class DerOptions(Section):
    """What may be set for one DER, or in ``der_defaults`` for each that does not set it."""

    priority: Literal["var", "watt"] | None = None
    beta_max: float | None = Field(default=None, ge=0, le=1)
    restart: bool | None = None
    step_kvar_per_pu: float | None = Field(default=None, gt=0)
    response_s: Duration | None = None
    delay_steps: int | None = Field(default=None, ge=0, le=MAX_DELAY_STEPS)
    update_steps: int | None = Field(default=None, ge=1)
    noise_pu: float | None = Field(default=None, ge=0, le=0.1)  # standard deviation
    push_loss: float | None = Field(default=None, ge=0, le=1)  # chance of losing each later push
    push_delay_s: Duration | None = Field(default=None, alias="push_delay")


class Der(DerOptions):
    """A new inverter on a ``bus``, or without one, an element of the model."""

    name: str
    bus: str | None = None
    element: str | None = None  # such as Storage.b1; default: the one called ``name``
    kw: float | None = Field(default=None, ge=0)
    kva: float | None = Field(default=None, gt=0)
    kvar_max: float | None = Field(default=None, ge=0)
    rule: str | None = None


class Profiles(Section):
    load: ProfileSource = "model"
    solar: ProfileSource = "model"


class Timing(Section):
    start_s: Time = Field(default=11 * 3600.0, alias="start")
    duration_s: Duration = Field(default=3600.0, alias="duration", gt=0)
    step_s: Duration = Field(default=5.0, alias="step", ge=0.001)

    @property
    def steps(self) -> int:
        return round(self.duration_s / self.step_s)


class Event(Section):
    """At a time, one DER takes another ``rule``, or goes off line for as long as ``trip``."""

    at_s: Time = Field(alias="at")
    der: str
    rule: str | None = None
    trip_s: Duration | None = Field(default=None, alias="trip", gt=0)


class Transmission(Section):
    """The HELICS key on which a transmission simulator publishes the source voltage, in pu."""

    voltage_key: str


class Federation(Section):
    hosting: Literal["pooled", "per-der"] = "pooled"
    prefix: str = ""  # goes before every federate's name and every key
    #: Wall time after which a federate that makes no progress is named and the run ends.
    timeout_s: Duration = Field(default=60.0, alias="timeout", ge=1)
    transmission: Transmission | None = None
    #: A mapping file, if another simulator plays the feeder.
    plant: Path | None = None


class Output(Section):
    every_steps: int = Field(default=1, ge=1)  # thins ders.parquet


class Study(Section):
    """A whole study. Once loaded, its paths are absolute and its DER table has been read."""

    format: Literal[1] = 1
    feeder: str  # the name of a bundled feeder, or a path
    commands: tuple[str, ...] = ()
    controls: Literal["active", "fixed"] = "active"
    ders: tuple[Der, ...] | None = None
    der_defaults: DerOptions = DerOptions()
    profiles: Profiles = Profiles()
    time: Timing = Timing()
    rule: str = "accelerated"
    design: DesignOptions = DesignOptions()
    events: tuple[Event, ...] = ()
    federation: Federation = Federation()
    output: Output = Output()
    seed: int = Field(default=0, ge=0)
    #: The file that it was loaded from, for messages. It is not a key of the file.
    source: Path | None = Field(default=None, exclude=True)
