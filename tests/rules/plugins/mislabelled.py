"""Laws that are not what their labels say, and laws with settings and state of their own."""

import numpy as np

from voltvar.rules import Memory, RuleType, Setting, clip, register


class Stepped(RuleType):
    def initial(self, inverter, safe):
        return self.settings(inverter, safe, step_kvar_per_pu=safe.step_kvar_per_pu, beta_max=0.3)


@register
class FiftyTimes(Stepped):
    name, family = "fifty_times", "proximal"

    def update(self, p, state, v_pu, q_kvar):
        return clip(q_kvar - 50 * p.step_kvar_per_pu * (v_pu - p.v_ref_pu), p.q_max_kvar)


@register
class HalfAbsorbing(Stepped):
    name = "half_absorbing"

    def update(self, p, state, v_pu, q_kvar):
        return -p.q_max_kvar / 2


@register
class DesignedConstant(HalfAbsorbing):
    name, designed = "designed_constant", True


@register
class NotOff(RuleType):
    name, family = "not_off", "off"

    def initial(self, inverter, safe):
        return self.settings(inverter, safe, q_max_kvar=0.0)

    def update(self, p, state, v_pu, q_kvar):
        return np.where(q_kvar > 0, -20.0, 20.0)


@register
class HeavyBall(Stepped):
    name, family = "heavy_ball", "proximal"

    def update(self, p, state, v_pu, q_kvar):
        state.memory *= p.beta_max
        state.memory -= p.step_kvar_per_pu * (v_pu - p.v_ref_pu)
        q_kvar += state.memory
        return clip(q_kvar, p.q_max_kvar)


@register
class CountsOnSelf(Stepped):
    name, calls = "counts_on_self", 0

    def update(self, p, state, v_pu, q_kvar):
        self.calls += 1
        return np.full_like(q_kvar, min(self.calls, 50))


@register
class ExportLimit(Stepped):
    name = "export_limit"
    share = Setting(0.5, above=0, at_most=1)
    counted = Memory(10.0)

    def update(self, p, state, v_pu, q_kvar):
        state.p_limit_kw = p.share * state.available_kw
        state.counted = state.counted + 1
        return state.counted
