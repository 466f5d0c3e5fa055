"""Active power-reactive power, or Watt/VAR (IEEE 1547-2018, clause 5.3.4, Table 9)."""

from __future__ import annotations

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.rules.base import Parameters
from voltvar.rules.declarations import Setting, SettingValue
from voltvar.rules.open_loop import OpenLoopRule

_BISECTIONS = 50
_kw_at_rated_kva: WeakKeyDictionary[Parameters, Floats] = WeakKeyDictionary()


class WattVar(OpenLoopRule):
    """Vars along three points of the output, and their mirror image while storage charges.

    Watts are in pu of the rated kW, and vars in pu of the kVA. The defaults are Category B's.
    """

    name = "watt_var"
    p1_pu = Setting(0.2, at_least=0, at_most=1)
    p2_pu = Setting(0.5, at_least=0, at_most=1)
    p3_pu = Setting(1.0, at_least=0, at_most=1)
    q1_pu = Setting(0.0, at_least=-1, at_most=1)
    q2_pu = Setting(0.0, at_least=-1, at_most=1)
    q3_pu = Setting(-0.44, at_least=-1, at_most=1)

    def read_settings(self, given: Mapping[str, object]) -> dict[str, SettingValue]:
        settings = super().read_settings(given)
        p1, p2, p3 = (float(settings[f"p{number}_pu"]) for number in (1, 2, 3))
        if not p1 < p2 < p3:
            raise InputError(
                f"`p1_pu`, `p2_pu` and `p3_pu` are {p1:g}, {p2:g} and {p3:g}",
                remedy="Make each greater than the one before.",
            )
        return settings

    def target_kvar(self, p: Parameters, output_kw: Floats) -> Floats:
        if p not in _kw_at_rated_kva:
            _kw_at_rated_kva[p] = _meet_rated_kva(p)
        q_kvar = _curve_kvar(p, np.minimum(abs(output_kw), _kw_at_rated_kva[p]))
        return np.where(output_kw < 0, -q_kvar, q_kvar)


def _curve_kvar(p: Parameters, p_kw: Floats) -> Floats:
    p_pu = p_kw / np.maximum(np.fmin(p.rated_kw, p.rated_kva), 1e-30)
    first = np.clip((p_pu - p.p1_pu) / (p.p2_pu - p.p1_pu), 0, 1)
    second = np.clip((p_pu - p.p2_pu) / (p.p3_pu - p.p2_pu), 0, 1)
    return p.rated_kva * (p.q1_pu + first * (p.q2_pu - p.q1_pu) + second * (p.q3_pu - p.q2_pu))


def _meet_rated_kva(p: Parameters) -> Floats:
    """Return the kW at which the curve reaches the kVA rating. The DER goes no further along it."""
    low_kw, high_kw = np.zeros_like(p.rated_kva), p.rated_kva
    for _ in range(_BISECTIONS):
        middle_kw = (low_kw + high_kw) / 2
        inside = np.hypot(middle_kw, _curve_kvar(p, middle_kw)) <= p.rated_kva
        low_kw, high_kw = np.where(inside, middle_kw, low_kw), np.where(inside, high_kw, middle_kw)
    return low_kw
