"""What can be said about rules on a linear model: bounds, equilibria, the floor and stability."""

from voltvar.analysis.bounds import (
    condition_number,
    curve_gain,
    multiphase_depth,
    multiphase_step_bound,
    one_phase_best_step,
    one_phase_depth,
    one_phase_step_bound,
    settling_steps,
)
from voltvar.analysis.equilibrium import Curves, EquilibriumSolver
from voltvar.analysis.floor import Dispatcher
from voltvar.analysis.problem import Problem, voltage_cost
from voltvar.analysis.problem_file import load_problem, save_problem
from voltvar.analysis.rest import settle
from voltvar.analysis.safe import safe_settings
from voltvar.analysis.stability import Verdict, check_rules

__all__ = [
    "Curves",
    "Dispatcher",
    "EquilibriumSolver",
    "Problem",
    "Verdict",
    "check_rules",
    "condition_number",
    "curve_gain",
    "load_problem",
    "multiphase_depth",
    "multiphase_step_bound",
    "one_phase_best_step",
    "one_phase_depth",
    "one_phase_step_bound",
    "safe_settings",
    "save_problem",
    "settle",
    "settling_steps",
    "voltage_cost",
]
