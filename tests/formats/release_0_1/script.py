"""A user's script on the public functions. It prints what it finds, as JSON."""

import json

import numpy as np
import torch

import voltvar
from voltvar import analysis, design
from voltvar.rules import DerRule, Inverter, Nameplate, RuleSet


class AbsorbOnly(design.Objective):
    def __call__(self, q_kvar):
        assert self.scenarios.x.shape[1] == q_kvar.shape[1]
        return 1e-6 * q_kvar.relu().square().mean()


short = ["time.duration=2min", "design.scenarios=6", "design.iterations=10", "controls=fixed"]
study = voltvar.load_study("ieee13", short)
rules = voltvar.design_rules(study, objectives=[AbsorbOnly], save_problem="problem.npz")
rules.save("rules.json")
assert voltvar.load_rules("rules.json").ders == rules.ders
problem = analysis.load_problem("problem.npz")
found = {
    "cost_no_control": rules.cost_no_control,
    "verdict": voltvar.check_stability(problem, rules).verdict,
    "x_norm": float(np.linalg.norm(problem.x_der, 2)),
    "inspected": bool(voltvar.inspect_study(study)),
}

run = voltvar.run_study(voltvar.load_study("ieee13", [*short, "rule=none"]), "run", engine="local")
found.update(run_cost=run.summary["cost"], rows=voltvar.open_run("run").ders.num_rows)
assert voltvar.write_report("run").exists()
comparison = voltvar.compare_rules(study, "comparison", rules=["category_b"], jobs=1)
assert comparison.table.select(["name", "cost", "kvarh"]).num_rows
found["category_b_cost"] = comparison.run("category_b").summary["cost"]
fixed_curves = voltvar.design_rules("problem.npz", rule="category_b")
found["exported"] = [f.name for f in voltvar.export_rules(fixed_curves, "t", format="csv").files]
try:
    voltvar.load_study("ieee13", ["rule=curv"])
except voltvar.InputError as error:
    assert isinstance(error, voltvar.VoltvarError) and "curve" in str(error)

x, v0 = np.array([[2e-4, 1e-4], [1e-4, 3e-4]]), np.array([[1.03, 1.04], [0.99, 0.97]])
small = analysis.Problem(x, v0, x, v0, np.array([100.0, 80.0]), ("a", "b"))
analysis.save_problem(small, "small.npz")
own = [
    DerRule(name, "incremental", 1.0, 0.002, 1e-4, kvar, 1500.0)
    for name, kvar in zip(small.der_names, small.kvar_max, strict=True)
]
inverters = [Inverter(rule.name, rule.rule, Nameplate(rule.q_max_kvar, 250.0)) for rule in own]
q_kvar = analysis.settle(small, own, analysis.EquilibriumSolver(x))
curves = analysis.Curves(np.ones(2), np.full(2, 0.002), np.full(2, 1e-4), small.kvar_max)
fixed = design.fixed_point(
    analysis.EquilibriumSolver(x), torch.tensor(v0), *map(torch.tensor, curves)
)
found.update(
    q_kvar=q_kvar.tolist(),
    fixed_point=fixed.tolist(),
    emulated=design.Emulator(x, own, 5.0)(torch.tensor(v0), depth=7).tolist(),
    gain=design.to_weights(curves, 1500.0).gain.tolist(),
    best_kvar=analysis.Dispatcher(x, small.kvar_max).solve(v0[0]).tolist(),
    small_cost=analysis.voltage_cost(small, q_kvar),
    small_verdict=analysis.check_rules(small, RuleSet(tuple(own)), 5.0).verdict,
    safe_step=analysis.safe_settings(small, inverters, 5.0)[0].step_kvar_per_pu,
    step_bounds=[analysis.one_phase_step_bound(x), analysis.multiphase_step_bound(x)],
    settling_steps=analysis.settling_steps(analysis.condition_number(x), 1e-3),
)
print(json.dumps(found, indent=1))
