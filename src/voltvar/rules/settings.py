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
class VoltWatt:
    """A limit on active power against voltage. The default is IEEE 1547-2018's, from Table 10.

    Attributes:
        v_pu: The voltages of its points, rising. It is flat beyond the first and the last.
        p_pu: The limit at each, in pu of the rated kW.
        response_s: The time in which it covers 90% of a change.
        of_available: Whether ``p_pu`` is instead a share of the available power.
    """

    v_pu: tuple[float, ...] = (1.06, 1.10)
    p_pu: tuple[float, ...] = (1.0, 0.0)
    response_s: float = 10.0
    of_available: bool = False


@dataclass(frozen=True)
class Nameplate:
    """An inverter's ratings, where it is connected, and the functions that no push changes.

    Only the first two are needed. ``kvar_max`` is the most that it injects.
    """

    kvar_max: float
    kva: float
    kw: float | None = None  # rated, whatever the present output
    bus: str | None = None
    phases: int | None = None
    nominal_v: float | None = None  # across one phase's terminals
    delta: bool | None = None  # whether several phases sit line to line
    element: str | None = None  # the OpenDSS element, if the DER is one of the model's own
    kvar_absorb_max: float | None = None  # if it differs from kvar_max
    priority: str | None = None  # at the kVA rating: "var", which is the default, or "watt"
    no_vars_below_kw: float | None = None
    full_vars_from_kw: float | None = None  # below this, its var limits fall with its output
    volt_watt: VoltWatt | None = None
    ride_through: str | None = None  # category_i, category_ii or category_iii

    @property
    def absorb_kvar(self) -> float:
        """The most that it absorbs."""
        return self.kvar_max if self.kvar_absorb_max is None else self.kvar_absorb_max

    @property
    def kvar_rating(self) -> float:
        """The larger of its two var limits."""
        return max(self.kvar_max, self.absorb_kvar)

    @property
    def smaller_kvar(self) -> float:
        """The smaller of its two var limits, or the other one if that is 0."""
        return min(self.kvar_max, self.absorb_kvar) or self.kvar_rating

    @property
    def rated_kw(self) -> float:
        """The active power that the standard's per-unit values refer to: at most the kVA."""
        return self.kva if self.kw is None else min(self.kw, self.kva)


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
