"""One offline design, and the stability check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from threadpoolctl import threadpool_limits

from voltvar.analysis.problem import Problem, pick_scenarios
from voltvar.analysis.problem_file import load_problem
from voltvar.analysis.problem_file import save_problem as write_problem
from voltvar.analysis.stability import Verdict, check_rules
from voltvar.design.joint import design_feeder
from voltvar.errors import InputError
from voltvar.inputs.quantities import parse_time
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import RuleSet, inverter_from_rating, load_rules
from voltvar.rules.settings import Inverter
from voltvar.study.design_options import DesignOptions
from voltvar.study.schema import Study, Timing
from voltvar.workflows.common import PathArgument, as_study, is_problem_file

if TYPE_CHECKING:
    from voltvar.design import Objective

StudyOrProblem = Study | Problem | PathArgument


def design_rules(
    subject: StudyOrProblem,
    *,
    rule: str | None = None,
    method: Literal["implicit", "unrolled"] | None = None,
    at: str | float | None = None,
    options: DesignOptions | None = None,
    objectives: Sequence[type[Objective]] = (),
    save_problem: PathArgument | None = None,
) -> RuleSet:
    """Design rules for a study or a problem, as the designer federate would before a first push.

    Args:
        subject: A study or a problem, or the path of either.
        rule: The rule type of every DER, in place of the study's.
        method: In place of ``design.method``.
        at: When the rules are to hold, as ``HH:MM`` or in seconds from midnight. The default is the
            study's start.
        options: In place of the study's ``design`` section.
        objectives: Terms of your own, added to the objective.
        save_problem: A path at which to save the linear problem, as ``.npz``.

    Returns:
        The rules, with their costs in pu², their verdict and any warnings.

    Raises:
        InputError: The study, the problem or an argument cannot be used.
        RunError: The power flow or the training failed.
    """
    source = _open(subject)
    if rule:
        rule_type(rule)
    if isinstance(source, Problem) and at is not None:
        raise InputError("a problem file has no times", remedy="Leave out --at.")
    options = options or (source.design if isinstance(source, Study) else DesignOptions())
    options = options.model_copy(update={"method": method or options.method})
    with threadpool_limits(1):
        if isinstance(source, Study):
            study = _starting_at(source, at).model_copy(update={"design": options})
            problem, inverters, notes = study_problem(study, rule)
            timing, options = study.time, study.design_in_effect
        else:
            problem, notes, timing = source, [], Timing(start=0)
            inverters = [
                inverter_from_rating(name, rule or Study.model_fields["rule"].default, float(kvar))
                for name, kvar in zip(problem.der_names, problem.kvar_max, strict=True)
            ]
            if problem.power:
                pairs = zip(inverters, problem.power.nameplates, strict=True)
                inverters = [replace(inverter, nameplate=plate) for inverter, plate in pairs]
        if save_problem:
            ordered = problem.step_s is not None
            write_problem(
                pick_scenarios(problem, options.scenarios) if ordered else problem, save_problem
            )
        rules = design_feeder(
            problem,
            inverters,
            options,
            step_s=timing.update_s,
            first=True,
            objectives=objectives,
        )
    if problem.regulators and options.objective.regulator_weight and rules.floor is not None:
        notes.append(
            "These rules also allow for the moves of the active regulators, and so can cost more "
            "than `untrained` at the present taps. `design.objective.regulator_weight=0` "
            "designs for the cost alone."
        )
    details = {**rules.details, "notes": notes}
    return replace(rules, from_s=timing.start_s, details=details)


def check_stability(subject: StudyOrProblem, rules: RuleSet | PathArgument) -> Verdict:
    """Judge rules on the linear model of a study or a problem, as `check_rules` does.

    Args:
        subject: A study or a problem, or the path of either.
        rules: The rules, or the path of their file. A study's delays and update periods apply.

    Returns:
        The verdict, which is ``proven``, ``simulated``, ``unstable`` or ``unknown``, and its
        reason.

    Raises:
        InputError: A file cannot be used, or the rules are for other DERs.
        RunError: The study's power flow does not converge.
    """
    source = _open(subject)
    file = None if isinstance(rules, RuleSet) else rules
    rules = rules if isinstance(rules, RuleSet) else load_rules(rules)
    with threadpool_limits(1):
        if isinstance(source, Study):
            time = source.time
            during = time.start_s <= rules.from_s < time.start_s + time.duration_s
            # A law that may read or limit its kW needs a problem that has them.
            custom = (r.rule for r in rules.ders if rule_type(r.rule).family == "custom")
            problem, inverters, _ = study_problem(
                _starting_at(source, rules.from_s if during else None), next(custom, None)
            )
            rules, step_s = _with_field_conditions(rules, inverters), time.update_s
        else:
            problem, step_s = source, rules.step_s or Timing().step_s
        try:
            return check_rules(problem, rules, step_s)
        except InputError as error:
            raise error.within(file) from None


def study_problem(
    study: Study, rule: str | None = None
) -> tuple[Problem, list[Inverter], list[str]]:
    """Return the problem that precedes a study's first push, its inverters, and notes."""
    from voltvar.simulation.designer.scenarios import (
        first_problem,  # a problem file needs no OpenDSS
    )
    from voltvar.simulation.external.site import ExternalSite, open_site

    site = open_site(study)
    inverters = [replace(each, rule=rule or each.rule) for each in site.der_config().inverters]
    if isinstance(site, ExternalSite):
        problem, warnings = site.before_measurements
    else:
        problem, warnings = first_problem(site, inverters)
        warnings = [*site.conditions.files.warnings, *warnings]
    return problem, inverters, [*warnings, *site.notes]


def _open(subject: StudyOrProblem) -> Study | Problem:
    if isinstance(subject, Study | Problem):
        return subject
    return load_problem(subject) if is_problem_file(subject) else as_study(subject)


def _starting_at(study: Study, at: str | float | None) -> Study:
    """Return the study cut to what one design reads, so that its profiles need cover no more."""
    try:
        start_s = study.time.start_s if at is None else parse_time(at)
    except ValueError as error:
        raise InputError(str(error), place="--at") from error
    ahead_s = study.design.every_s if study.design.source == "forecast" else study.time.step_s
    if at is None:
        ahead_s = min(ahead_s, study.time.duration_s)
    time = study.time.model_copy(update={"start_s": start_s, "duration_s": ahead_s})
    return study.model_copy(update={"time": time})


def _with_field_conditions(rules: RuleSet, inverters: list[Inverter]) -> RuleSet:
    """Give each rule the study's delay and update period, where those are the slower."""
    by_name = {inverter.name: inverter for inverter in inverters}
    ders = tuple(
        replace(
            rule,
            delay_steps=max(rule.delay_steps, by_name[rule.name].delay_steps),
            update_steps=max(rule.update_steps, by_name[rule.name].update_steps),
        )
        if rule.name in by_name
        else rule
        for rule in rules.ders
    )
    return replace(rules, ders=ders)
