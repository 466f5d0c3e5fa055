"""What a rule type is. Subclass `RuleType` and `register` it to add one."""

from __future__ import annotations

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.errors import InputError, suggest
from voltvar.rules.declarations import Memory, Setting, SettingValue
from voltvar.rules.settings import CURVE_KEYS, DerRule, Inverter, SafeSettings

#: The laws that the stability criterion and the emulator describe. Any other is ``custom``.
Family = Literal["proximal", "curve", "off", "custom"]
_Law = TypeVar("_Law", bound=Callable[..., Floats])
_Declared = TypeVar("_Declared", Setting, Memory)
_analysed: dict[Callable[..., Floats], Family] = {}


class Parameters:
    """The settings of several DERs as arrays, with the constants that the laws derive from them.

    It has each number of `DerRule` under the same name, and each `Setting` of the rules' type.

    Args:
        rules: One for each DER.
        step_s: The seconds in one step, for all DERs or for each.
        own: The settings that the rules' type declares.
    """

    def __init__(
        self,
        rules: Sequence[DerRule],
        step_s: float | Floats,
        own: Mapping[str, Setting] | None = None,
    ) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(rule, name) for rule in rules], dtype=np.float64)

        self._rules = rules
        self.v_ref_pu = column("v_ref_pu")
        self.deadband_pu = column("deadband_pu")
        self.droop_pu_per_kvar = column("droop_pu_per_kvar")
        self.q_max_kvar = column("q_max_kvar")
        self.step_kvar_per_pu = column("step_kvar_per_pu")
        self.beta_max = column("beta_max")
        self.response_s = column("response_s")
        self.restart: Bools = column("restart") > 0
        self.any_restart = bool(self.restart.any())
        #: Seconds between two updates of each DER.
        self.period_s: Floats = step_s * column("update_steps")
        #: The paper's α̃.
        self.gain: Floats = 1 / (1 + self.step_kvar_per_pu * self.droop_pu_per_kvar)
        #: The paper's μδ̃.
        self.threshold_kvar: Floats = self.step_kvar_per_pu * self.deadband_pu * self.gain
        #: The share of the way that a curve covers in one update: 90% in ``response_s``.
        self.lag: Floats = 1 - 10 ** (-self.period_s / np.maximum(self.response_s, 1e-300))
        for name, setting in (own or {}).items():
            setattr(self, name, np.array([r.settings.get(name, setting.default) for r in rules]))

    @functools.cached_property
    def rated_kva(self) -> Floats:
        """Each nameplate's apparent power, or NaN where that is not known."""
        return np.array([r.nameplate and r.nameplate.kva for r in self._rules], dtype=np.float64)

    @functools.cached_property
    def rated_kw(self) -> Floats:
        """Each nameplate's active power, or NaN where that is not known."""
        return np.array([r.nameplate and r.nameplate.kw for r in self._rules], dtype=np.float64)

    if TYPE_CHECKING:

        def __getattr__(self, own_setting: str) -> Floats: ...


@dataclass
class State:
    """What a law reads and assigns besides its arguments. It also has each `Memory` of the type.

    Attributes:
        t: The count of updates, which is 1 at the start and after each push or swap.
        memory: For the law's own use, and 0 when ``t`` is 1.
        beta: The momentum just used, for the record. It is 0 unless the law assigns it.
        available_kw: The power that each DER could give now, within its Volt/Watt limit.
            NaN where that is not known.
        p_limit_kw: Assign it to hold each DER's power at or below this until the next update.
    """

    t: Floats
    memory: Floats
    beta: Floats
    available_kw: Floats | float = np.nan
    p_limit_kw: Floats | None = None

    if TYPE_CHECKING:

        def __getattr__(self, own_memory: str) -> Floats: ...
        def __setattr__(self, name: str, value: Any) -> None: ...


class RuleType(ABC):
    """A local control law. A DER's result may depend only on that DER's inputs.

    Attributes:
        name: What studies and swaps call it.
        designed: Whether the designer chooses its reference, deadband, droop and saturation.
        continuous: Whether it follows its voltage between steps, as an IEEE 1547 curve does.
            `update` is then called for shorter periods, and must go by ``p.period_s`` or ``p.lag``.
        reads_voltage: Set it to False for a law that never reads its voltage. It is then given
            NaN for one, and does not cost the rest of a fleet its proof of stability.
        family: Which analysed law `update` is. `register` sets it from `update` itself, so
            declaring it has no effect, and a law of your own is always simulated.
    """

    name: ClassVar[str]
    designed: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    reads_voltage: ClassVar[bool] = True
    family: Family = "custom"
    #: The keys that its entry in a rules file must have.
    required_keys: ClassVar[tuple[str, ...]] = CURVE_KEYS

    @abstractmethod
    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        """Return the rule to run without a design, as after a swap. Build it with `settings`.

        Args:
            inverter: The DER's nameplate, and what the study says of it.
            safe: A step and droops that are stable for the built-in laws on this feeder.
        """

    @abstractmethod
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        """Return the next setpoints in kvar. The last axis of every array is the DER.

        Args:
            p: The settings of the DERs of this type.
            state: What they remember, and their available power.
            v_pu: Their own voltages.
            q_kvar: The vars that they deliver now. Injection is positive.
        """

    def settings(self, inverter: Inverter, safe: SafeSettings, **values: Any) -> DerRule:
        """Return a rule of this type for ``inverter``.

        Args:
            inverter: As given to `initial`. Its ``settings`` fill in the type's own.
            safe: As given to `initial`.
            values: Numbers of `DerRule`, or the type's own settings. Those of the study come
                before the latter. ``q_max_kvar`` is by default the DER's rating.

        Raises:
            InputError: One of the type's own settings is out of its range.
        """
        own = {name: values.pop(name) for name in self.own_settings if name in values}
        own |= {k: v for k, v in inverter.settings.items() if k in self.own_settings}
        values.setdefault("q_max_kvar", inverter.nameplate.kvar_rating)
        return DerRule(
            name=inverter.name,
            rule=self.name,
            restart=bool(inverter.restart),
            delay_steps=inverter.delay_steps,
            update_steps=inverter.update_steps,
            nameplate=inverter.nameplate,
            safe=safe,
            settings=self.read_settings(own),
            **values,
        )

    def read_settings(self, given: Mapping[str, object]) -> dict[str, SettingValue]:
        """Return every setting of the type's own, checked, with defaults for those not given."""
        for name in given.keys() - self.own_settings.keys():
            raise InputError(
                f"the rule '{self.name}' has no setting `{name}`",
                remedy=suggest(name, self.own_settings),
            )
        return {k: s.read(k, given.get(k, s.default)) for k, s in self.own_settings.items()}

    def checked(self, rule: DerRule, given_keys: frozenset[str]) -> DerRule:
        """Return a rule that was read from a file or a push, with this type's defaults.

        Raises:
            InputError: The law cannot run with it.
        """
        settings = self.read_settings(rule.settings)
        return replace(rule, settings=settings) if settings or rule.settings else rule

    @functools.cached_property
    def own_settings(self) -> dict[str, Setting]:
        """The type's `Setting` attributes, by name."""
        return self._declared(Setting)

    @functools.cached_property
    def own_memories(self) -> dict[str, Memory]:
        """The type's `Memory` attributes, by name."""
        return self._declared(Memory)

    def _declared(self, kind: type[_Declared]) -> dict[str, _Declared]:
        return dict(inspect.getmembers(type(self), lambda member: isinstance(member, kind)))


def analysed_as(family: Family) -> Callable[[_Law], _Law]:
    """Mark an `update` method as one that the analysis describes exactly."""

    def mark(law: _Law) -> _Law:
        _analysed[law] = family
        return law

    return mark


def instantiate(kind: type[RuleType]) -> RuleType:
    """Return a new instance, whose family is that of the code that it runs."""
    instance = kind()
    instance.family = _analysed.get(getattr(instance.update, "__func__", instance.update), "custom")
    return instance


def clip(x: Floats, limit: Floats) -> Floats:
    """Return ``x`` held within ``±limit``. On short arrays this is faster than `numpy.clip`."""
    return np.minimum(np.maximum(x, -limit), limit)


def shrink(x: Floats, threshold: Floats) -> Floats:
    """Return ``sign(x) * max(|x| - threshold, 0)``: what lies beyond a deadband."""
    return x - clip(x, threshold)
