"""The study file, as validated values."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from voltvar.clock import format_duration
from voltvar.errors import suggest
from voltvar.inputs.limits import MAX_DERS, MAX_STEPS
from voltvar.inputs.paths import fold
from voltvar.inputs.quantities import AnyCase, Duration, Section, Time
from voltvar.profiles.source import ProfileSource
from voltvar.rules.ruleset import MAX_DELAY_STEPS
from voltvar.rules.substeps import update_period_s
from voltvar.study.design_options import Commands, DesignOptions
from voltvar.study.names import Bus, DerName, Element, Prefix, RuleName
from voltvar.study.rule_settings import RuleSettings
from voltvar.study.validation import Fault, Faults
from voltvar.study.volt_watt_curve import VoltWattOption

STUDY_FORMAT = 1
RideThroughCategory = Literal["none", "category_i", "category_ii", "category_iii"]


class DerOptions(Section):
    """What may be set for one DER, or in ``der_defaults`` for each that does not set it."""

    priority: Annotated[Literal["var", "watt"], AnyCase] | None = None
    beta_max: float | None = Field(default=None, ge=0, le=1)
    restart: bool | None = None
    step_kvar_per_pu: float | None = Field(default=None, gt=0)
    response_s: Duration | None = None
    delay_steps: int | None = Field(default=None, ge=0, le=MAX_DELAY_STEPS)
    update_steps: int | None = Field(default=None, ge=1)
    noise_pu: float | None = Field(default=None, ge=0, le=0.1)  # standard deviation
    bias_pu: float | None = Field(default=None, ge=-0.1, le=0.1)  # added to the voltage it reads
    guard: bool | None = None  # default: on, unless `step_kvar_per_pu` is given
    push_loss: float | None = Field(default=None, ge=0, le=1)  # chance of losing each later push
    push_delay_s: Duration | None = Field(default=None, alias="push_delay")
    settings: RuleSettings | None = None
    volt_watt: VoltWattOption | None = None  # default: the model's own curve, if it has one
    night_vars: bool | None = None
    ride_through: Annotated[RideThroughCategory, AnyCase] | None = None


class Der(DerOptions):
    """A new inverter on a ``bus``, or without one, an element of the model."""

    name: DerName
    bus: Bus | None = None
    element: Element | None = None  # such as Storage.b1; default: the one called ``name``
    kw: float | None = Field(default=None, ge=0)
    kva: float | None = Field(default=None, gt=0)
    kvar_max: float | None = Field(default=None, ge=0)
    kvar_absorb_max: float | None = Field(default=None, ge=0)  # default: kvar_max
    rule: RuleName | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bus is not None and self.element is not None:
            raise ValueError(
                f"'{self.name}' has both `bus` and `element`. Give `bus` for a new inverter, "
                "or `element` for one of the model's"
            )
        if self.bus is not None and not (self.kw or self.kva):
            raise ValueError(f"'{self.name}' has no rating. Give it `kw` or `kva`, above 0")
        for key, kvar in (("kvar_max", self.kvar_max), ("kvar_absorb_max", self.kvar_absorb_max)):
            if kvar is not None and self.kva is not None and kvar > self.kva:
                raise ValueError(
                    f"'{self.name}' has `{key}` {kvar:g} above its `kva` {self.kva:g}. "
                    "Lower the one or raise the other"
                )
        return self


def _distinct(ders: tuple[Der, ...]) -> tuple[Der, ...]:
    if not 0 < len(ders) <= MAX_DERS:
        raise ValueError(
            f"it lists {len(ders):,} DERs. List from 1 to {MAX_DERS:,}, "
            "or leave `ders` out to take the model's PVSystems"
        )
    first: dict[str, int] = {}
    faults = [
        Fault(
            (index, "name"),
            f"two DERs are named '{der.name}'",
            "Give each its own name; letter case does not tell them apart.",
        )
        for index, der in enumerate(ders)
        if first.setdefault(fold(der.name), index) != index
    ]
    if faults:
        raise Faults(faults)
    return ders


Ders = Annotated[tuple[Der, ...], AfterValidator(_distinct)]


class Profiles(Section):
    load: ProfileSource = "model"
    solar: ProfileSource = "model"
    #: Between the points of the model's own shapes. False takes the nearest, as OpenDSS does.
    interpolate_shapes: bool = True


class Timing(Section):
    start_s: Time = Field(default=11 * 3600.0, alias="start")
    duration_s: Duration = Field(default=3600.0, alias="duration", gt=0)
    step_s: Duration = Field(default=5.0, alias="step", ge=0.001)
    settle: bool = False  # whether the rules come to rest within each step

    @property
    def update_s(self) -> float:
        """The time that one update of a rule stands for."""
        return update_period_s(self.step_s, settle=self.settle)

    @property
    def steps(self) -> int:
        return round(self.duration_s / self.step_s)

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        duration, step = format_duration(self.duration_s), format_duration(self.step_s)
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"{duration} at {step} is {self.steps:,} steps, above the limit of {MAX_STEPS:,}. "
                "Take a longer step or a shorter duration"
            )
        if not self.steps or abs(self.duration_s / self.step_s - self.steps) > 1e-6:
            nearest = format_duration(max(self.steps, 1) * self.step_s)
            raise ValueError(
                f"the duration {duration} is not a whole number of {step} steps. "
                f"Change the step, or make the duration {nearest}"
            )
        return self


class Event(Section):
    """At a time, one DER takes another ``rule``, or goes off line for as long as ``trip``.

    Or else the feeder runs an OpenDSS ``command``.
    """

    at_s: Time = Field(alias="at")
    der: str = ""
    command: str | None = Field(default=None, pattern=r"\S")
    rule: RuleName | None = None
    trip_s: Duration | None = Field(default=None, alias="trip", gt=0)

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if [self.rule, self.trip_s, self.command].count(None) != 2:
            raise ValueError(
                "an event does one thing. Give it either `rule` or `trip`, or a `command`"
            )
        if bool(self.der) == bool(self.command):
            raise ValueError("a `rule` or a `trip` needs its `der`, and a `command` takes none")
        return self


class Transmission(Section):
    """The HELICS key on which a transmission simulator publishes the source voltage, in pu."""

    voltage_key: str = Field(min_length=1)


class Federation(Section):
    hosting: Annotated[Literal["pooled", "per-der"], AnyCase] = "pooled"
    prefix: Prefix = ""  # goes before every federate's name and every key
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
    commands: Commands = ()
    controls: Annotated[Literal["active", "designed", "fixed"], AnyCase] = "active"
    #: The lowest and highest voltage that count as in range. The default is ANSI C84.1's range A.
    range_pu: tuple[float, float] = (0.95, 1.05)
    ders: Ders | None = None
    der_defaults: DerOptions = DerOptions()
    profiles: Profiles = Profiles()
    time: Timing = Timing()
    rule: RuleName = "accelerated"
    design: DesignOptions = DesignOptions()
    events: tuple[Event, ...] = ()
    federation: Federation = Federation()
    output: Output = Output()
    seed: int = Field(default=0, ge=0)
    #: The file that it was loaded from, for messages. It is not a key of the file.
    source: Path | None = Field(default=None, exclude=True)
    #: What the loader had to infer, as sentences for the user. Not a key either.
    notes: tuple[str, ...] = Field(default=(), exclude=True)

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, value: Any) -> int:
        if str(value).strip() not in (str(STUDY_FORMAT), f"{STUDY_FORMAT}.0"):
            raise ValueError(
                f"the study has format {value}, and this release reads format {STUDY_FORMAT}. "
                "Upgrade voltvar"
            )
        return STUDY_FORMAT

    @field_validator("range_pu")
    @classmethod
    def _plausible_range(cls, range_pu: tuple[float, float]) -> tuple[float, float]:
        if not 0.5 <= range_pu[0] < range_pu[1] <= 1.5:
            raise ValueError(
                f"[{range_pu[0]:g}, {range_pu[1]:g}] is no range of voltages in per unit. Give the "
                "lowest and then the highest, from 0.5 to 1.5, such as [0.95, 1.05]"
            )
        return range_pu

    @field_validator("design")
    @classmethod
    def _limits_from_range(cls, design: DesignOptions, info: ValidationInfo) -> DesignOptions:
        """A limit that the objective does not give is that of the study's range."""
        limits, range_pu = design.objective.limits, info.data.get("range_pu")
        if limits is None or range_pu is None:
            return design
        ends = dict(zip(("v_min_pu", "v_max_pu"), range_pu, strict=True))
        limits = limits.model_validate(ends | limits.model_dump(exclude_unset=True))
        objective = design.objective.model_copy(update={"limits": limits})
        return design.model_copy(update={"objective": objective})

    @field_validator("events")
    @classmethod
    def _known_ders(cls, events: tuple[Event, ...], info: ValidationInfo) -> tuple[Event, ...]:
        """Give each event its DER's own spelling. The model's DERs are not known yet."""
        names = {fold(der.name): der.name for der in info.data.get("ders") or ()}
        if not names:
            return events
        faults = [
            Fault((index, "der"), f"there is no DER '{e.der}'", suggest(e.der, names.values()))
            for index, e in enumerate(events)
            if e.der and fold(e.der) not in names
        ]
        if faults:
            raise Faults(faults)
        return tuple(e.model_copy(update={"der": names.get(fold(e.der), "")}) for e in events)

    @property
    def design_in_effect(self) -> DesignOptions:
        """The ``design`` section. Rules that settle within a step have no dynamics to train."""
        settle = self.time.settle
        return self.design.model_copy(update={"dynamics": False}) if settle else self.design

    @property
    def has_problem_file(self) -> bool:
        """Whether ``feeder`` is a problem file, which serves only beside another simulator."""
        return self.feeder.lower().endswith(".npz")

    def __eq__(self, other: object) -> bool:
        """Two studies are equal if they say the same, wherever they were loaded from."""
        return isinstance(other, Study) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((self.feeder, self.time))
