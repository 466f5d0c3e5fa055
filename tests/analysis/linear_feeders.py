"""Random radial feeders as linear problems, and the rules' equations written out once more."""

from dataclasses import replace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from voltvar.analysis import Problem
from voltvar.rules import DerRule
from voltvar.rules.ruleset import inverter_from_rating

seeds = st.integers(0, 2**32 - 1)


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def random_x(random, nodes, phases=1):
    """LinDistFlow on a random tree, in pu/kvar. Three phases make it unsymmetric."""
    path = np.eye(nodes)
    for node in range(1, nodes):
        path[node] += path[random.integers(node)]
    x = (path * random.uniform(0.2, 1.0, nodes)) @ path.T
    if phases == 3:
        phase = random.integers(3, size=nodes)
        turn = np.exp(2j * np.pi / 3 * (phase[:, None] - phase))
        mutual = random.uniform(0.2, 0.45) * (random.uniform(0.2, 1.2) + 1j)
        x = x * np.where(phase[:, None] == phase, 1.0, (mutual * turn).imag)
    return 4e-4 * x / np.linalg.norm(x, 2)


def problem_of(x, v0, rows, kvar_max, step_s=None):
    names = tuple(f"pv{i}" for i in range(len(rows)))
    nodes = tuple(f"bus{i}.1" for i in range(len(x)))
    return Problem(x, v0, x[rows], v0[:, rows], np.asarray(kvar_max, float), names, nodes, step_s)


def random_problem(seed, ders=5, phases=3, scenarios=12, step_s=None):
    """With ``step_s`` the scenarios wander like a time series."""
    random = np.random.default_rng(seed)
    x = random_x(random, 2 * ders, phases)
    rows = np.sort(random.choice(2 * ders, ders, replace=False))
    load = random.normal(size=(scenarios, 2 * ders)) + random.normal(size=(scenarios, 1))
    if step_s:
        for row in range(1, scenarios):
            load[row] = 0.95 * load[row - 1] + 0.3 * load[row]
    v0 = 1.005 + (25 * load + 40 * random.normal(size=2 * ders)) @ x.T
    return problem_of(x[:, rows], v0, rows, random.uniform(60, 200, ders), step_s)


def inverters_of(problem, *kinds, **fixed):
    """The rule types are dealt out in turn."""
    return [
        replace(inverter_from_rating(name, kinds[i % len(kinds)], float(kvar)), **fixed)
        for i, (name, kvar) in enumerate(zip(problem.der_names, problem.kvar_max, strict=True))
    ]


def random_rules(problem, seed, *kinds, step=1500.0, droop=(0.0, 2e-4), beta=0.3):
    random = np.random.default_rng(seed)
    return [
        DerRule(
            name=inverter.name,
            rule=inverter.rule,
            v_ref_pu=random.uniform(0.99, 1.01),
            deadband_pu=random.uniform(0, 0.006),
            droop_pu_per_kvar=random.uniform(*droop),
            q_max_kvar=random.uniform(0.2, 1) * inverter.nameplate.kvar_max,
            step_kvar_per_pu=0.0 if inverter.rule == "curve" else step,
            beta_max=beta if inverter.rule == "accelerated" else 0.0,
            response_s=5.0 if inverter.rule == "curve" else 0.0,
        )
        for inverter in inverters_of(problem, *kinds)
    ]


def column(rules, name):
    return np.array([getattr(rule, name) for rule in rules])


def simulate(x, v0, rules, steps, step_s=5.0, start=None):
    """Return the setpoints at each step. ``v0`` is scenarios × DERs, or a series of those."""
    v_ref, deadband, droop, limit, step, cap, response, delay = (
        column(rules, name)
        for name in (
            *("v_ref_pu", "deadband_pu", "droop_pu_per_kvar", "q_max_kvar"),
            *("step_kvar_per_pu", "beta_max", "response_s", "delay_steps"),
        )
    )
    curve = np.array([rule.rule.startswith("c") for rule in rules])
    lag = 1 - 10 ** (-step_s / np.maximum(response, 1e-9))
    gain, ders = 1 / (1 + step * droop), np.arange(len(rules))
    v0 = np.broadcast_to(v0, (steps, *v0.shape[-2:]))
    q, v, y_previous = np.zeros((steps + 1, *v0.shape[1:])), np.zeros(v0.shape), 0.0
    q[0] = 0.0 if start is None else start

    def shrink(value, threshold):
        return np.sign(value) * np.maximum(np.abs(value) - threshold, 0)

    for t in range(steps):
        v[t] = q[t] @ x.T + v0[t]
        error = v[np.maximum(t - delay, 0), :, ders].T - v_ref
        y = gain * (q[t] - step * error)
        beta = np.minimum(t / (t + 3), cap)
        ahead, y_previous = (1 + beta) * y - beta * y_previous, y
        q[t + 1] = np.clip(shrink(ahead, step * deadband * gain), -limit, limit)
        if curve.any():
            target = np.clip(-shrink(error, deadband) / np.maximum(droop, 1e-30), -limit, limit)
            q[t + 1] = np.where(curve, q[t] + lag * (target - q[t]), q[t + 1])
    return q


def convex_minimiser(x, v0, rules):
    """The paper's inner problem, with q split into its positive and negative parts."""
    hessian = x + np.diag(column(rules, "droop_pu_per_kvar"))
    offset = v0 - column(rules, "v_ref_pu")
    deadband, count = np.tile(column(rules, "deadband_pu"), 2), len(rules)

    def cost(parts):
        q = parts[:count] - parts[count:]
        slope = hessian @ q + offset
        return q @ (slope + offset) / 2 + deadband @ parts, np.r_[slope, -slope] + deadband

    bounds = [(0, limit) for limit in np.tile(column(rules, "q_max_kvar"), 2)]
    options = {"ftol": 0, "gtol": 1e-13, "maxiter": 5000}
    parts = minimize(cost, np.zeros(2 * count), jac=True, bounds=bounds, options=options).x
    return parts[:count] - parts[count:]


def swing_pu(x, q):
    """How far any voltage went there and back, for each step, at the end of a simulation."""
    v = q[-101:] @ x.T
    return float((np.abs(np.diff(v, axis=0)).sum(axis=0) - np.abs(v[-1] - v[0])).max() / 100)
