"""How the loop answers a cloud: on OpenDSS, and on the linear model that the emulator uses."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.analysis.active_power import ActivePower
from voltvar.analysis.simulated import substeps_of
from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.errors import RunError
from voltvar.grid.linear import LinearModel
from voltvar.rules.fleet import Fleet
from voltvar.rules.settings import DerRule
from voltvar.rules.volt_watt import VoltWattLimiter
from voltvar.simulation.setup.site import Site

#: From the monitored voltages, the delivered vars, both var limits and the kW to the setpoints.
Controller = Callable[[Floats, Floats, Floats, Floats, Floats], Floats]
_Laws = tuple[Fleet, VoltWattLimiter | None]

_OUTPUT_BEFORE, _OUTPUT_AFTER = 0.8, 0.3  # of each DER's rated kW
_STEPS = 120  # before the cloud, and again after it
_BAND_SHARE, _LEAST_BAND_PU = 0.05, 1e-4


@dataclass(frozen=True)
class StepResponse:
    """Arrays are steps × DERs. Row 0 is the last step before the cloud, which comes at time 0."""

    description: str
    times_s: Floats
    v_pu: Floats
    q_kvar: Floats
    emulated_v_pu: Floats
    emulated_q_kvar: Floats

    @property
    def settling_s(self) -> float | None:
        """When every DER's voltage is for good within 5% of the largest swing from its last value.

        It is None if that takes more than three quarters of the test.
        """
        swing_pu = abs(self.v_pu[1:] - self.v_pu[-1]).max(axis=1)
        outside = np.flatnonzero(swing_pu > max(_BAND_SHARE * swing_pu.max(), _LEAST_BAND_PU))
        steps = outside[-1] + 1 if len(outside) else 0
        return float(self.times_s[1 + steps]) if steps < 0.75 * len(swing_pu) else None


def measure_step(
    site: Site, rules: Sequence[DerRule], time_s: float, controller: Controller | None = None
) -> StepResponse:
    """Hold the loads and taps of one moment, let the loop settle, and then drop the DERs' output.

    A ``controller`` acts in place of the rules.
    """
    feeder, step_s = site.feeder, site.study.time.step_s
    site.settle_at(time_s)
    rated_kw = np.array([der.kw for der in feeder.ders])
    offers = feeder.capability.envelope(np.outer([_OUTPUT_BEFORE, _OUTPUT_AFTER], rated_kw))[:3]

    def real(p_kw: Floats, q_kvar: Floats) -> Floats:
        feeder.p_kw[:], feeder.q_kvar[:] = p_kw, q_kvar
        if not feeder.solve(time_s, controls=False):
            raise RunError(f"the step test at {format_time(time_s)} does not converge")
        return feeder.v_pu

    def loop(
        voltages: Callable[[Floats, Floats], Floats], laws: _Laws, phase: int
    ) -> tuple[Floats, Floats]:
        v_rows, q_rows, (fleet, volt_watt) = [], [], laws
        kw, least_kvar, most_kvar = (offer[phase] for offer in offers)
        for count in range(_STEPS * number):
            limit_kw = volt_watt.limit_kw(kw) if volt_watt else np.full(len(kw), np.inf)
            if fleet.state.p_limit_kw is not None:
                limit_kw = np.minimum(limit_kw, fleet.state.p_limit_kw)
            offered_kw, least, most = feeder.capability.curtail(kw, least_kvar, most_kvar, limit_kw)
            p_kw, q_kvar = feeder.capability.deliver(offered_kw, least, most, fleet.q_set_kvar)
            monitored_pu = voltages(p_kw, q_kvar)
            v_pu, allowed_kw = feeder.der_voltages(monitored_pu), kw
            if volt_watt:
                allowed_kw = np.minimum(kw, volt_watt.update(v_pu, length_s, kw))
            if count % number:
                fleet.update(v_pu, q_kvar, None, allowed_kw, ~fleet.continuous)
                continue
            v_rows.append(v_pu)
            q_rows.append(q_kvar)
            if controller:
                fleet.q_set_kvar = controller(monitored_pu, q_kvar, most, -least, offered_kw)
            else:
                fleet.step(v_pu, q_kvar, None, allowed_kw)
        return np.array(v_rows), np.array(q_rows)

    laws = fleet, volt_watt = Fleet(rules, step_s), VoltWattLimiter.of(feeder.nameplates)
    number, length_s = 1, step_s
    if volt_watt:
        model = LinearModel(feeder)
        power = ActivePower(model.r, model.r_der, offers[0], tuple(feeder.nameplates))
        number, length_s, _ = substeps_of(model.x_der, rules, step_s, power)
        fleet.use_substeps(length_s)
    before = loop(real, laws, 0)
    model = LinearModel(feeder)
    v0_pu = feeder.v_pu - model.r @ feeder.p_kw - model.x @ feeder.q_kvar
    emulated = loop(lambda p, q: v0_pu + model.r @ p + model.x @ q, copy.deepcopy(laws), 1)
    after = loop(real, laws, 1)
    return StepResponse(
        f"Every DER's output falls from {_OUTPUT_BEFORE:.0%} to {_OUTPUT_AFTER:.0%} of its rating, "
        f"with the loads and taps of {format_time(time_s)} held.",
        step_s * np.arange(-1.0, _STEPS),
        *(np.vstack([before[i][-1:], rows[i]]) for rows in (after, emulated) for i in (0, 1)),
    )
