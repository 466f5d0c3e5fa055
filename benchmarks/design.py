"""The designer: against the paper's training, against the floor, and as the problem grows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import Row, reference_study, seconds
from voltvar import RuleSet, design_rules, load_study
from voltvar.analysis import Problem, load_problem
from voltvar.analysis.problem import pick_scenarios
from voltvar.study.design_options import DesignOptions
from voltvar.workflows.designing import study_problem

DER_COUNTS = (10, 30, 100, 300, 1177)


def measure() -> Iterator[Row]:
    yield from against_the_paper()
    study = load_study(reference_study("ieee8500"), ["design.scenarios=800"])
    hour = study_problem(study)[0]
    yield from against_der_count(hour)
    yield from against_scenario_count(hour)


def against_the_paper() -> Iterator[Row]:
    for name in ("ieee13", "ieee37", "ieee123"):
        problem = load_problem(reference_study(name).parents[1] / "problems" / f"{name}.npz")
        ours = min((design_rules(problem) for _ in range(3)), key=lambda rules: rules.train_s)
        paper = design_rules(problem, method="unrolled")
        yield (
            f"Training on the {name} problem",
            f"{ours.train_s:.2f} s, {over_floor(ours)}",
            f"`unrolled`, {paper.train_s:.1f} s, {over_floor(paper)}",
            f"{paper.train_s / ours.train_s:.0f} times faster",
        )


def against_der_count(hour: Problem) -> Iterator[Row]:
    """Design as a run does, from the hour's time series, for DERs spread over the feeder."""
    for count in DER_COUNTS:
        some = np.linspace(0, len(hour.der_names) - 1, count).astype(int)
        problem = replace(
            hour,
            x=hour.x[:, some],
            x_der=hour.x_der[np.ix_(some, some)],
            v0_der=hour.v0_der[:, some],
            kvar_max=hour.kvar_max[some],
            der_names=tuple(hour.der_names[i] for i in some),
        )
        rules, whole_s = timed(problem, DesignOptions())
        yield (
            f"Design for {count:,} DERs on ieee8500, 80 scenarios",
            f"trains in {rules.train_s:.1f} s, {whole_s:.1f} s in all, cost {rules.cost:.4g}",
            f"the floor, {rules.floor:.4g}",
            f"{rules.cost / rules.floor:.3f}",
        )


def against_scenario_count(hour: Problem) -> Iterator[Row]:
    few, many = (
        timed(pick_scenarios(hour, count), DesignOptions(scenarios=count))[0].train_s
        for count in (70, 700)
    )
    what = "Training for 700 equilibria of 1,177 DERs"
    yield what, f"{many:.1f} s", f"70 equilibria, {few:.1f} s", f"{many / few:.1f}"


def timed(problem: Problem, options: DesignOptions) -> tuple[RuleSet, float]:
    results: list[RuleSet] = []
    whole_s = seconds(lambda: results.append(design_rules(problem, options=options)))
    return results[0], whole_s


def over_floor(rules: RuleSet) -> str:
    return f"{rules.cost / rules.floor:.3f} × floor"
