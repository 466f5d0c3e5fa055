"""The rules' equations in scalar Python, written apart from the product, to audit a record."""

import itertools
import math

import numpy as np
import yaml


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


def ringing_limit(step, droop, beta, delay):
    """Return the least sensitivity at which a root of the rule's own loop leaves the circle."""
    low, high = 0.0, droop + 3 / step
    for _ in range(45):
        x = (low + high) / 2
        loop = np.polysub([1] + [0] * delay, [step * x])
        own = [1 + step * droop] + [0] * (delay + 2)
        roots = np.roots(np.polysub(own, np.convolve([1 + beta, -beta], loop)))
        low, high = (x, high) if abs(roots).max() < 1 else (low, x)
    return high


class Guard:
    """One DER's guard, as docs/faults.md states it, for a rule that updates at every step."""

    def __init__(self):
        self.ceiling, self.usual, self.hold, self.wait, self.seen = math.inf, 0.006, 2, 0, 0.0
        self.strikes, self.rang, self.moves, self.cut_at = [], False, [], -math.inf

    def gain(self):
        share = self.ceiling / self.rule["step_kvar_per_pu"]
        return share if share < 0.999 else 1.0

    def limit(self, gain):
        rule, beta = self.rule, self.rule["beta_max"] * (gain >= 0.999)
        step = min(gain, 1) * rule["step_kvar_per_pu"]
        return ringing_limit(step, rule["droop_pu_per_kvar"], beta, rule["delay_steps"])

    def cut(self, x):
        whole = self.rule["step_kvar_per_pu"]
        step = self.gain() * whole / 2
        while step * x > 1.000001 * math.sin(math.pi / (4 * self.rule["delay_steps"] + 2)):
            step /= 2
        self.ceiling, self.seen = max(step, whole / 64), x
        self.wait, self.hold = self.hold, min(2 * self.hold, 64)
        self.strikes, self.rang, self.cut_at = [], False, len(self.moves)

    def watch(self, n, rule, dv, dq):
        """Take the moves that update ``n`` acts on, and return the gain for that update."""
        self.rule, delay = rule, rule["delay_steps"]
        self.moves.append((dv, dq))
        large = max(0.02 if self.ceiling == math.inf else 0.002, 6 * self.usual)
        in_force = self.gain()
        if abs(dv) >= large and dq and 0.95 <= (excess := dv / dq / self.limit(in_force)) <= 32:
            least = min((x for _, _, x in self.strikes), default=math.inf)
            if not least / 3 <= dv / dq <= 3 * least or n - self.strikes[-1][0] > 2 * delay + 2:
                self.strikes = []
            worth = (0.5 if excess >= 1.5 else 0.25) * (1 if abs(dv) >= 2 * large else 0.5)
            if excess >= 2 and abs(dv) >= large + 0.06:
                worth = 1
            self.strikes.append((n, worth, dv / dq))
            if sum(worth for _, worth, _ in self.strikes) >= 1:
                self.cut(min(x for _, _, x in self.strikes))
        block = max(16, 8 * delay + 4)
        if n % block == 0:
            self.end_block(*np.array(self.moves[-block:]).T)
        return self.gain()

    def end_block(self, dv, dq):
        mean = abs(dv).mean()
        if not math.isnan(mean):
            self.usual = (self.usual + min(mean, 2 * self.usual + 0.002)) / 2
        felt = mean >= 0.0002 and dq @ dq > 0
        x = dv @ dq / (dq @ dq) if felt else 0.0
        is_news = felt and len(self.moves) - self.cut_at > 2 * max(
            16, 8 * self.rule["delay_steps"] + 4
        )
        self.seen = x if is_news else 0.99 * self.seen
        together = felt and dv @ dq >= 0.8 * math.sqrt((dv @ dv) * (dq @ dq))
        swings = math.sqrt(dq @ dq / len(dq)) >= 0.03 * self.rule["q_max_kvar"]
        together = together and (swings or self.ceiling < math.inf)
        rings = together and x > 0.95 * self.limit(self.gain())
        rang, self.rang = self.rang, rings
        if rings and rang:
            self.cut(x)
        elif not rings and self.ceiling < math.inf:
            self.wait -= 1
            room = self.gain() == 1 or self.seen <= 0.7 * self.limit(2**0.5 * self.gain())
            if self.wait <= 0 and self.ceiling >= 3 * self.rule["step_kvar_per_pu"]:
                self.ceiling, self.hold = math.inf, 2
            elif self.wait <= 0 and room:
                self.ceiling *= 2**0.5


def is_guarded(run, name):
    study = yaml.safe_load((run.path / "study.yaml").read_text(encoding="utf-8"))
    listed = [der for der in study.get("ders") or () if der["name"] == name]
    stated = [*study.get("der_defaults", {}).items(), *(listed[0].items() if listed else ())]
    options = {key: value for key, value in stated if value is not None}
    return options.get("guard", "step_kvar_per_pu" not in options)


def late_moves(own, i):
    """Return how the voltage seen and the vars moved into row ``i``, or NaN if not known."""
    if i < 1 or not (own[i]["measured"] and own[i - 1]["measured"]):
        return math.nan, math.nan
    return [own[i][key] - own[i - 1][key] for key in ("v_seen_pu", "q_kvar")]


def follows_between_steps(rule, step_s):
    is_curve = rule["rule"] in ("curve", "category_a", "category_b")
    return is_curve and not rule["delay_steps"] and step_s > rule["response_s"] / 5


def audit(run):
    """Check that each setpoint follows from the row before, by the rules files and the journal."""
    pushed = {r.version: {d["name"]: d for d in r.to_dict()["ders"]} for r in run.rules}
    swaps = {(e["der"], e["time_s"]): e["settings"] for e in run.journal if e["kind"] == "swap"}
    rows = run.ders.to_pylist()
    for name in (der["name"] for der in run.setup["ders"]):
        own = [row for row in rows if row["der"] == name]
        assert own[0]["q_set_kvar"] == 0
        version, rule, t, y = None, None, 1, 0.0
        guard = Guard() if is_guarded(run, name) else None
        for i, (row, after) in enumerate(itertools.pairwise(own)):
            if (name, row["time_s"]) in swaps:
                rule, t = swaps[name, row["time_s"]], 1
            if row["rules_version"] != version:
                version = row["rules_version"]
                rule, t = pushed[version][name], 1
            assert row["rule"] == rule["rule"]
            gain, running = 1.0, rule
            if guard and rule.get("step_kvar_per_pu"):
                gain = guard.watch(i, rule, *late_moves(own, i - rule["delay_steps"]))
            assert math.isclose(row.get("guard_gain", 1), gain), (row, gain)
            if gain < 1:
                step = gain * rule["step_kvar_per_pu"]
                running = {**rule, "step_kvar_per_pu": step, "beta_max": 0.0}
            if not row["measured"]:
                assert after["q_set_kvar"] == row["q_kvar"]
                t = 1
                continue
            v = own[max(i - rule["delay_steps"], 0)]["v_seen_pu"]
            if follows_between_steps(rule, run.setup["step_s"]):
                continue  # sub-steps are not recorded; test_time_step.py has their equation
            expected, y, beta = next_setpoint(running, v, row["q_kvar"], t, y, run.setup["step_s"])
            assert math.isclose(after["q_set_kvar"], expected, abs_tol=1e-8), (row, expected)
            assert math.isclose(row["beta"], beta, abs_tol=1e-12), row
            t += 1
