"""The rules' equations in scalar Python, written apart from the product, to audit a record."""

import itertools
import math


def shrink(y, threshold):
    return math.copysign(max(abs(y) - threshold, 0), y)


def next_setpoint(rule, v, q, t, y_previous, step_s):
    """Return the next setpoint, y and beta."""
    if rule["rule"] == "none":
        return 0.0, 0.0, 0.0
    error, limit, droop = v - rule["v_ref_pu"], rule["q_max_kvar"], rule["droop_pu_per_kvar"]
    if rule["rule"] in ("curve", "category_a", "category_b"):
        target = max(-limit, min(limit, -shrink(error, rule["deadband_pu"]) / droop))
        return q + (1 - 10 ** (-step_s / rule["response_s"])) * (target - q), 0.0, 0.0
    step = rule["step_kvar_per_pu"]
    gain = 1 / (1 + step * droop)
    y = gain * (q - step * error)
    beta = min((t - 1) / (t + 2), rule["beta_max"]) if rule["rule"] == "accelerated" else 0.0
    ahead = shrink((1 + beta) * y - beta * y_previous, step * rule["deadband_pu"] * gain)
    return max(-limit, min(limit, ahead)), y, beta


def audit(run):
    """Check that each setpoint follows from the row before, by the rules files and the journal."""
    pushed = {r.version: {d["name"]: d for d in r.to_dict()["ders"]} for r in run.rules}
    swaps = {(e["der"], e["time_s"]): e["settings"] for e in run.journal if e["kind"] == "swap"}
    rows = run.ders.to_pylist()
    for name in (der["name"] for der in run.setup["ders"]):
        own = [row for row in rows if row["der"] == name]
        assert own[0]["q_set_kvar"] == 0
        version, rule, t, y = None, None, 1, 0.0
        for i, (row, after) in enumerate(itertools.pairwise(own)):
            if (name, row["time_s"]) in swaps:
                rule, t = swaps[name, row["time_s"]], 1
            if row["rules_version"] != version:
                version = row["rules_version"]
                rule, t = pushed[version][name], 1
            assert row["rule"] == rule["rule"]
            if not row["measured"]:
                assert after["q_set_kvar"] == row["q_kvar"]
                t = 1
                continue
            v = own[max(i - rule["delay_steps"], 0)]["v_seen_pu"]
            expected, y, beta = next_setpoint(rule, v, row["q_kvar"], t, y, run.setup["step_s"])
            assert math.isclose(after["q_set_kvar"], expected, abs_tol=1e-8), (row, expected)
            assert math.isclose(row["beta"], beta, abs_tol=1e-12), row
            t += 1
