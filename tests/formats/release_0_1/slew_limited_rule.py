"""A rule type of your own: the incremental rule with a limit on how fast the vars may move.

voltvar run ieee13 --plugin examples/slew_limited_rule.py --set rule=slew_limited --out slew
"""

from voltvar.rules import RuleType, clip, register, shrink

FULL_SWING_S = 60  # from zero to saturation


@register
class SlewLimited(RuleType):
    name = "slew_limited"
    # It settles where the incremental rule does, so the designer can choose its settings.
    designed = True

    def initial(self, inverter, safe):
        """Return the settings to run before any design, as after a swap."""
        return self.settings(
            inverter,
            safe,
            step_kvar_per_pu=safe.step_kvar_per_pu,
            droop_pu_per_kvar=safe.droop_pu_per_kvar,
        )

    def update(self, p, state, v_pu, q_kvar):
        """Return the next setpoints. Every array has one value for each DER of this type."""
        y_kvar = p.gain * (q_kvar - p.step_kvar_per_pu * (v_pu - p.v_ref_pu))
        wanted_kvar = clip(shrink(y_kvar, p.threshold_kvar), p.q_max_kvar)
        return q_kvar + clip(wanted_kvar - q_kvar, p.q_max_kvar * p.period_s / FULL_SWING_S)
