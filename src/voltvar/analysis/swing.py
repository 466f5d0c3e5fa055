"""Looking for a lasting swing, by running the agents' own laws on the linear model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltvar.analysis.active_power import ActivePower
from voltvar.analysis.equilibrium import curves_of
from voltvar.analysis.problem import Problem, pick_scenarios, var_range
from voltvar.analysis.simulated import WINDOW_UPDATES, LinearRun, has_custom_law
from voltvar.arrays import Floats, Ints
from voltvar.matrices import principal, quick
from voltvar.rules import DerRule, Parameters
from voltvar.rules.fleet import Fleet
from voltvar.rules.registry import rule_type

_WINDOWS = 24
_QUIET_PU = 1e-7  # a swing that no meter would see
_PLAIN_PU = 1e-4  # a swing that, once it stops shrinking, needs no further watching
_NUDGE = 1e-3  # of each DER's limit
_NEAR_LIMIT = 0.95


class _Probe(NamedTuple):
    """A made-up scenario that rests at these values. Saturation hides an unstable loop."""

    where: str
    v_pu: Floats
    q_kvar: Floats
    available_kw: Floats
    p_kw: Floats


def find_swing(
    problem: Problem, rules: Sequence[DerRule], index: Ints, step_s: float, count: int
) -> str | None:
    """Return what went wrong in ``count`` of the scenarios or in the probes, if anything did.

    ``index`` has the DERs whose vars follow their voltage.

    Raises:
        UnknownOutcome: The linear model cannot run these laws.
    """
    scenarios = pick_scenarios(problem, count)
    if problem.power is None:
        scenarios, rules = _among(scenarios, index), [rules[i] for i in index]
    power, curves = scenarios.power, curves_of(rules)
    custom = [rule_type(rule.rule).family == "custom" for rule in rules]
    limit_kvar = np.minimum(np.where(custom, np.inf, curves.q_max_kvar), scenarios.kvar_max)
    rated_kw = np.zeros(len(rules))
    if has_custom_law(rules):
        rated_kw = np.nan_to_num(Parameters(rules, step_s).rated_kw)
    # Two probes rest with every DER halfway up its slope. One starts far from there, and one near.
    rest_kvar = np.minimum(limit_kvar, curves.q_max_kvar) / 2
    rest_pu = curves.v_ref_pu - curves.deadband_pu - curves.droop_pu_per_kvar * rest_kvar
    probe_kw = rated_kw if power is None else power.output_kw(rated_kw, scenarios.kvar_max)
    on_slope = _Probe("With every DER on its slope,", rest_pu, rest_kvar, probe_kw, probe_kw)
    probes = [*(_watt_probes(power, rules) if power else ()), on_slope, on_slope]
    # Only a law that rests at the probe's point can be said to run away from it.
    fleet = Fleet(rules, step_s)
    moved_kvar = fleet.step(rest_pu, rest_kvar, None, probe_kw) - rest_kvar
    rests_there = np.abs(moved_kvar).max() <= 1e-6 * limit_kvar.max()
    if power and power.volt_watt:
        rests_there &= (power.volt_watt.at_rest_kw(rest_pu, probe_kw) >= probe_kw).all()
    rests_there &= fleet.state.p_limit_kw is None or (fleet.state.p_limit_kw >= probe_kw).all()
    q = np.zeros((len(scenarios.v0_der) + len(probes), len(rules)))
    q[-1] = rest_kvar + _NUDGE * limit_kvar * np.random.default_rng(0).uniform(-1, 1, len(rules))
    run = LinearRun(_with_probes(scenarios, probes, limit_kvar), rules, step_s, q, rated_kw)
    # Momentum that is still growing may yet tip the loop over.
    beta = max(rule.beta_max for rule in rules)
    earliest = min(3 / max(1 - beta, 1e-9) / WINDOW_UPDATES, _WINDOWS)
    swings = []
    for window in range(1, _WINDOWS + 1):
        swings.append(run.run_window()[0])
        if not np.isfinite(run.v_pu).all():
            return "The rules gave setpoints that are not numbers."
        drift = rests_there * np.abs((run.q_kvar[-1] - rest_kvar) / (limit_kvar + 1e-300)).max()
        quiet = swings[-1].max() < _QUIET_PU / 100
        if window >= max(earliest, 3) and drift <= 2 * _NUDGE and quiet:
            return None
        if window >= 6 and swings[-1].max() > max(_PLAIN_PU, 0.98 * np.max(swings[1:-1])):
            break
    late, earlier = np.max(swings[-3:], axis=0), np.max(swings[1 : window // 2][-3:], axis=0)
    lasting = np.flatnonzero(late.max(axis=1) > np.maximum(_QUIET_PU, 0.5 * earlier.max(axis=1)))
    if len(lasting):
        real = len(scenarios.v0_der)
        seen = lasting[lasting < real]
        worst = late[seen if len(seen) else lasting].max(axis=0)
        where = (
            f"In {len(seen)} of {real} scenarios" if len(seen) else probes[lasting[-1] - real].where
        )
        return (
            f"{where} the voltages keep swinging, by up to {worst.max():.2g} pu a step "
            f"at {rules[int(worst.argmax())].name}."
        )
    if drift > 50 * _NUDGE:
        return "With every DER on its slope, the setpoints run away from their equilibrium."
    return None


def _watt_probes(power: ActivePower, rules: Sequence[DerRule]) -> list[_Probe]:
    """Return probes in full sun, at which displaced watts or Volt/Watt load the loop most."""
    curves, sun_kw, probes = curves_of(rules), power.full_sun_kw, []
    absorb_kvar = -power.capability.var_range(sun_kw)[0]
    q_kvar = -_NEAR_LIMIT * np.minimum(curves.q_max_kvar, absorb_kvar)
    v_pu = curves.v_ref_pu + curves.deadband_pu - curves.droop_pu_per_kvar * q_kvar
    if power.capability.displaced_kw_per_kvar(sun_kw, q_kvar).any():
        offered_kw = replace(power, available_kw=sun_kw).offered_kw(v_pu)
        where = "In full sun, where vars displace watts,"
        probes.append(_Probe(where, v_pu, q_kvar, sun_kw, power.output_kw(offered_kw, q_kvar)))
    if power.volt_watt is not None:
        v_pu = np.where(power.volt_watt.enabled, power.volt_watt.steepest_at_pu, v_pu)
        beyond_pu = np.maximum(v_pu - curves.v_ref_pu - curves.deadband_pu, 0.0)
        q_kvar = -np.minimum(beyond_pu / (curves.droop_pu_per_kvar + 1e-30), -q_kvar / _NEAR_LIMIT)
        offered_kw = replace(power, available_kw=sun_kw).offered_kw(v_pu)
        where = "In full sun, with Volt/Watt on its slope,"
        probes.append(_Probe(where, v_pu, q_kvar, sun_kw, power.output_kw(offered_kw, q_kvar)))
    return probes


def _among(problem: Problem, index: Ints) -> Problem:
    """Return the DERs' own part of a problem that has no watts, for some of the DERs."""
    least_kvar, most_kvar = var_range(problem)
    return replace(
        problem,
        x_der=quick(principal(problem.x_der, index)),
        v0_der=problem.v0_der[:, index],
        kvar_max=problem.kvar_max[index],
        kvar_available=most_kvar[:, index],
        kvar_absorb_available=-least_kvar[:, index],
    )


def _with_probes(scenarios: Problem, probes: Sequence[_Probe], limit_kvar: Floats) -> Problem:
    """Return the DERs' own part of the problem, with a row added for each probe."""
    v_pu, q_kvar, available_kw, p_kw = (
        np.array(rows) for rows in list(zip(*probes, strict=True))[1:]
    )
    v0_pu, power = v_pu - q_kvar @ scenarios.x_der.T, scenarios.power
    inject = np.tile(limit_kvar, (len(probes), 1))
    absorb = inject.copy()
    if power is not None:
        v0_pu -= (p_kw - available_kw) @ power.r_der.T
        # The last two probes keep their whole range, so that they stay on their slopes.
        least_kvar, inject[:-2] = power.capability.var_range(available_kw[:-2])
        absorb[:-2] = -least_kvar
        power = replace(power, available_kw=np.vstack([power.available_kw, available_kw]))
    least_kvar, most_kvar = var_range(scenarios)
    return replace(
        scenarios,
        v0_der=np.vstack([scenarios.v0_der, v0_pu]),
        kvar_available=np.vstack([most_kvar, inject]),
        kvar_absorb_available=np.vstack([-least_kvar, absorb]),
        power=power,
    )
