"""What an inverter is, and the settings that it runs. Injected vars are positive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from voltvar.rules.declarations import SettingValue

DEFAULT_BETA_MAX = 0.3
DEFAULT_RESPONSE_S = 5.0
DEFAULT_KVAR_PER_KVA = 0.44
#: The settings that fix where a built-in law comes to rest.
CURVE_KEYS = ("v_ref_pu", "deadband_pu", "droop_pu_per_kvar", "q_max_kvar")


@dataclass(frozen=True)
class Nameplate:
    """An inverter's ratings and where it is connected. A problem file knows only the first two."""

    kvar_max: float
    kva: float
    kw: float | None = None
    bus: str | None = None
    phases: int | None = None
    nominal_v: float | None = None  # across one phase's terminals
    delta: bool | None = None  # whether several phases sit line to line
    element: str | None = None  # the OpenDSS element, if the DER is one of the model's own


@dataclass(frozen=True)
class Inverter:
    """A DER as the designer is told of it. A setting that is not None is the user's, and stays."""

    name: str
    rule: str
    nameplate: Nameplate
    beta_max: float | None = None
    step_kvar_per_pu: float | None = None
    response_s: float | None = None
    restart: bool | None = None
    delay_steps: int = 0
    update_steps: int = 1
    #: The study's `settings`. Each rule type that the DER may run takes those that it declares.
    settings: Mapping[str, SettingValue] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class SafeSettings:
    """Settings that are stable for one DER on this feeder with no training."""

    step_kvar_per_pu: float
    droop_pu_per_kvar: float  # the least for an incremental rule: 0 unless X forces more
    curve_droop_pu_per_kvar: float  # the least for a curve


@dataclass(frozen=True)
class DerRule:
    """The rule that one DER runs. The names are those of the rules file."""

    name: str
    rule: str
    v_ref_pu: float = 1.0
    deadband_pu: float = 0.0
    droop_pu_per_kvar: float = 0.0
    q_max_kvar: float = 0.0
    step_kvar_per_pu: float = 0.0
    beta_max: float = 0.0
    response_s: float = 0.0
    restart: bool = False  # drop the momentum when it points against the rule's own step
    delay_steps: int = 0
    update_steps: int = 1
    nameplate: Nameplate | None = None
    safe: SafeSettings | None = None  # what a swap falls back on
    settings: Mapping[str, SettingValue] = field(default_factory=dict, hash=False)  # its type's own
