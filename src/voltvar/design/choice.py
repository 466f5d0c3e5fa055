"""Training, and the choice between its result and the rules in force."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from voltvar.analysis.problem import voltage_cost
from voltvar.analysis.stability import Verdict, check_rules
from voltvar.arrays import Floats
from voltvar.design.implicit import train_implicit
from voltvar.design.margin import with_swap_settings
from voltvar.design.objectives import Objective, built_in
from voltvar.design.settings import Settings, settings_of
from voltvar.design.task import DesignTask
from voltvar.design.trained import Trained
from voltvar.design.unrolled import train_unrolled
from voltvar.errors import InputError, RunError
from voltvar.rules import RuleSet

_TIE = 1.01  # scores this close differ by the luck of the scenarios
_MOST_LINEARIZATION_ERROR_PU = 5e-4  # beyond this, the watts have moved enough to train again
_SOFTENINGS = (0.7, 0.5, 0.3, 0.1)


def train_and_choose(
    task: DesignTask, in_force: RuleSet | None, extra: Sequence[type[Objective]]
) -> tuple[RuleSet, Verdict]:
    """Return new rules, or those in force if the new ones are unstable or worse."""
    options = task.options
    kinds = [kind for kind in (*built_in(), *extra) if kind.wanted(task.problem, options)]
    if not kinds:
        raise InputError("no term of the objective applies", place="design.objective")
    old = _carried_over(task, in_force)
    with _one_thread():
        began = time.perf_counter()
        train = train_implicit if options.method == "implicit" else train_unrolled
        task.linearize_at(task.initial if old is None else task.rules_with(old))
        trained = train(task, kinds, old)
        if task.linearize_at(task.rules_with(trained.settings)) > _MOST_LINEARIZATION_ERROR_PU:
            trained = train(task, kinds, trained.settings)
            task.linearize_at(task.rules_with(trained.settings))
        train_s = time.perf_counter() - began
        settings, verdict = _stabilise(task, trained.settings)
        warnings: list[str] = []
        refusal = None if old is None else _refusal(trained, settings, verdict, old)
        kept = False
        if old is not None and refusal and (old_verdict := _check(task, old)).verdict != "unstable":
            settings, verdict, kept = old, old_verdict, True
            warnings = [f"The rules in force are kept, because the new ones {refusal}"]
        details = {**trained.details, "kept": kept, **_scores(task, trained, settings)}
        reviewers = [t for t in trained.seen.terms if type(t).review is not Objective.review]
        q_kvar = trained.seen.outcome(settings) if reviewers else torch.empty(0)
        for review in (term.review(q_kvar) for term in reviewers):
            warnings += review.warnings
            details |= review.details
    rules = RuleSet(
        ders=tuple(with_swap_settings(task, task.rules_with(settings))),
        floor=voltage_cost(task.picked, task.best_kvar, options.target_pu),
        train_s=train_s,
        warnings=(*trained.warnings, *warnings),
        details={"method": options.method, **details},
    )
    return rules, verdict


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The arrays are small, and one thread gives the same sums whatever the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _carried_over(task: DesignTask, in_force: RuleSet | None) -> Settings[Floats] | None:
    """Return the settings in force. A DER whose type has changed runs its safe ones."""
    by_name = {rule.name: rule for rule in in_force.ders} if in_force else {}
    rules, found = list(task.initial), False
    for index in np.flatnonzero(task.designed).tolist():
        rule = by_name.get(rules[index].name)
        if rule is not None and rule.rule == rules[index].rule:
            rules[index], found = rule, True
    if not found:
        return None
    old, initial = settings_of(rules), task.initial_settings
    return old._replace(
        q_max_kvar=np.minimum(old.q_max_kvar, task.rating_kvar),
        step_kvar_per_pu=np.where(task.free_step, old.step_kvar_per_pu, initial.step_kvar_per_pu),
        beta_max=np.where(task.free_beta, old.beta_max, initial.beta_max),
    )


def _check(task: DesignTask, settings: Settings[Floats]) -> Verdict:
    task.stop_if_cancelled()
    return check_rules(task.actual, RuleSet(tuple(task.rules_with(settings))), task.step_s)


def _stabilise(task: DesignTask, settings: Settings[Floats]) -> tuple[Settings[Floats], Verdict]:
    """Return ``settings``, with shorter steps if that is what makes them stable."""
    verdict = _check(task, settings)
    if verdict.verdict == "unstable" and task.free_step.any():
        for share in _SOFTENINGS:
            steps = settings.step_kvar_per_pu * np.where(task.free_step, share, 1.0)
            softer = settings._replace(step_kvar_per_pu=steps)
            if (better := _check(task, softer)).verdict != "unstable":
                return softer, better
    return settings, verdict


def _refusal(
    trained: Trained, new: Settings[Floats], verdict: Verdict, old: Settings[Floats]
) -> str | None:
    if verdict.verdict == "unstable":
        return f"are unstable. {verdict.reason}"
    try:
        new_score, old_score = trained.score(new), trained.score(old)
    except RunError:  # the old rules have no equilibrium on the feeder as it is now
        return None
    if new_score > _TIE * old_score + 1e-12:
        return f"do worse by the objective: {new_score:.4g} against {old_score:.4g}."
    return None


def _scores(task: DesignTask, trained: Trained, settings: Settings[Floats]) -> dict[str, float]:
    scores = {"objective": trained.training.score(settings)}
    if trained.held_out is not None:
        scores["objective_held_out"] = trained.held_out.score(settings)
        scores["objective_held_out_undesigned"] = trained.held_out.score(task.initial_settings)
    return scores
