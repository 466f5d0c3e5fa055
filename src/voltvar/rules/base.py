"""What a rule type is. Subclass `RuleType` and `register` it to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from voltvar.arrays import Bools, Floats
from voltvar.rules.settings import DerRule, Inverter, SafeSettings


class Parameters:
    """The settings of several DERs as arrays, with the constants that the laws derive from them."""

    def __init__(self, rules: Sequence[DerRule], step_s: float) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(rule, name) for rule in rules], dtype=np.float64)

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


@dataclass
class State:
    """What several DERs remember between updates. A law assigns new arrays; it never edits them."""

    t: Floats  # 1 at the start and after each push or swap; the fleet counts it up
    memory: Floats  # the law's own, 0 at t = 1
    beta: Floats  # the momentum just used, for the record


class RuleType(ABC):
    """A local control law. A DER's result may depend only on that DER's inputs."""

    name: ClassVar[str]
    #: Whether the designer chooses its reference, deadband, droop and saturation.
    designed: ClassVar[bool] = False
    #: The dynamics that a stability proof may assume. ``custom`` can only be simulated.
    family: ClassVar[Literal["proximal", "curve", "off", "custom"]] = "custom"

    @abstractmethod
    def initial(self, inverter: Inverter, safe: SafeSettings) -> DerRule:
        """Return the settings to run without a design. The law must settle on their curve."""

    @abstractmethod
    def update(self, p: Parameters, state: State, v_pu: Floats, q_kvar: Floats) -> Floats:
        """Return the next setpoints from the DERs' own voltages and the vars that they deliver."""

    def settings(self, inverter: Inverter, safe: SafeSettings, **values: float) -> DerRule:
        """Return a rule of this type for ``inverter``, with ``values`` as its settings."""
        values.setdefault("q_max_kvar", inverter.nameplate.kvar_max)
        return DerRule(
            name=inverter.name,
            rule=self.name,
            restart=bool(inverter.restart),
            delay_steps=inverter.delay_steps,
            update_steps=inverter.update_steps,
            nameplate=inverter.nameplate,
            safe=safe,
            **values,
        )


def clip(x: Floats, limit: Floats) -> Floats:
    """Return ``x`` held within ``±limit``. On short arrays this is faster than `numpy.clip`."""
    return np.minimum(np.maximum(x, -limit), limit)


def shrink(x: Floats, threshold: Floats) -> Floats:
    """Return ``sign(x) * max(|x| - threshold, 0)``."""
    return x - clip(x, threshold)
