"""The weights of the cost and of the vars, for the terms and for the choice of the taps."""

from __future__ import annotations

from fnmatch import fnmatchcase

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.arrays import Floats
from voltvar.errors import InputError, suggest
from voltvar.study.design_options import DesignOptions


def monitored_names(problem: Problem) -> tuple[str, ...]:
    """Return the monitored voltages' names, which are row numbers if the problem has none."""
    return problem.monitored_names or tuple(f"row{row}" for row in range(len(problem.x)))


def node_weights(problem: Problem, options: DesignOptions) -> Floats:
    """Return each monitored voltage's weight. A later pattern overrides an earlier one."""
    names = [name.lower() for name in monitored_names(problem)]
    weights = np.ones(len(names))
    for key, weight in options.objective.node_weights.items():
        pattern = key.lower()
        rows = [
            row
            for row, name in enumerate(names)
            if name == pattern or name.startswith(f"{pattern}.") or fnmatchcase(name, pattern)
        ]
        if not rows:
            raise InputError(
                f"'{key}' is no monitored voltage, and matches none",
                place="design.objective.node_weights",
                remedy=suggest(key, names),
            )
        weights[rows] = weight
    return weights
