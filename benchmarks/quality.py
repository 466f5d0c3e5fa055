"""The closed-loop figures in docs/design.md. Run ``python -m benchmarks.quality [TABLE ...]``."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.common import reference_study, scratch
from voltvar import Run, Study, load_study, run_study
from voltvar.grid.probes import Probes
from voltvar.simulation.setup.site import Site
from voltvar.study.design_options import VAR_WEIGHT_SWEEP
from voltvar.workflows.compare.comparison import compare_rules

FEEDERS = ("ieee13", "ieee37", "ieee123")
Table = Iterator[Sequence[str]]  # the heading, then the rows


def study_of(name: str, *overrides: str) -> Study:
    return load_study(reference_study(name), overrides)


def summary(name: str, *overrides: str) -> dict[str, float]:
    with scratch() as folder:
        return run_study(study_of(name, *overrides), folder / "run", engine="local").summary


def baselines() -> Table:
    yield "Study", "Day", "Cost", "Over `central`", "Over `untrained`"
    clear = (
        f"profiles.solar.file={reference_study('ieee13').parents[1]}/profiles/solar_clear_1s.csv"
    )
    days = {
        "cloudy, from 11:00": [],
        "clear, from 08:00": [clear, "time.start=08:00"],
        "clear, from 15:00": [clear, "time.start=15:00"],
    }
    for day, overrides in days.items():
        for name in FEEDERS:
            with scratch() as folder:
                study, rows = study_of(name, *overrides), ["accelerated", "untrained", "central"]
                results = compare_rules(study, folder / "out", rules=rows, jobs=1).rows
            ours, untrained, central = (results[row]["cost"] for row in rows)
            yield name, day, f"{ours:.3e}", f"{ours / central:.3f}", f"{ours / untrained:.2f}"


def parts() -> Table:
    yield "Cost over the default's", *FEEDERS
    default = [summary(name)["cost"] for name in FEEDERS]
    for overrides in (
        ["design.dynamics=false"],
        ["design.dynamics=false", "der_defaults.restart=true"],
        ["design.widen=0"],
        ["design.gain_margin=1.5"],
    ):
        costs = [summary(name, *overrides)["cost"] for name in FEEDERS]
        label = ", ".join(f"`{override}`" for override in overrides)
        yield label, *(f"{cost / base:.3f}" for cost, base in zip(costs, default, strict=True))


def var_weights() -> Table:
    yield "`var_weight`: cost / kvarh, over `untrained`", *FEEDERS
    bases = [summary(name, "rule=untrained") for name in FEEDERS]
    for weight in (0, *VAR_WEIGHT_SWEEP):
        runs = [summary(name, f"design.objective.var_weight={weight}") for name in FEEDERS]
        ratios = (
            " / ".join(f"{run[key] / base[key]:.2f}" for key in ("cost", "kvarh"))
            for run, base in zip(runs, bases, strict=True)
        )
        yield f"{weight:g}", *ratios


def limits() -> Table:
    yield "Study", "`var_weight`", "Limits, pu", "`rate`", "Inside, without", "Inside, with"
    for name, weight, low, high, rate in (
        ("ieee13", 3, 0.98, 1.02, 0.95),
        ("ieee13", 3, 0.98, 1.02, 0.99),
        ("ieee37", 3, 0.97, 1.03, 0.95),
        ("ieee123", 3, 0.95, 1.05, 0.99),
    ):
        plain = [f"design.objective.var_weight={weight}"]
        wanted = f"design.objective.limits={{v_min_pu: {low}, v_max_pu: {high}, rate: {rate}}}"
        shares = []
        for overrides in (plain, [*plain, wanted]):
            with scratch() as folder:
                steps = run_study(study_of(name, *overrides), folder / "run", engine="local").feeder
            inside = (steps["v_min_pu"].to_numpy() >= low) & (steps["v_max_pu"].to_numpy() <= high)
            shares.append(f"{inside.mean():.1%}")
        yield name, str(weight), f"{low} to {high}", str(rate), *shares


def worst_unbalance(study: Study, run: Run) -> np.ndarray:
    """Solve each recorded step again in OpenDSS, and return its worst bus's unbalance."""
    site = Site.build(study)
    times_s = run.feeder["time_s"].to_numpy()
    q_kvar = run.ders["q_kvar"].to_numpy().reshape(len(times_s), -1)
    powers = replace(site.conditions.at(times_s).powers, q_kvar=q_kvar)
    site.settle_at(times_s[0])
    probes, worst = Probes(site.feeder, unbalance=True), []
    for row, time_s in enumerate(times_s):
        powers.apply(site.feeder, row)
        site.feeder.solve(time_s)
        worst.append(np.hypot(*np.split(probes.read(), 2)).max())
    return np.array(worst)


def unbalance() -> Table:
    yield "Study", "`unbalance_weight`", "Worst unbalance", "Mean of the worst bus", "Cost"
    for name in ("ieee13", "ieee123"):
        for weight in (0, 1, 10):
            study = study_of(name, f"design.objective.unbalance_weight={weight}")
            with scratch() as folder:
                run = run_study(study, folder / "run", engine="local")
                worst, cost = worst_unbalance(study, run), run.summary["cost"]
            yield name, str(weight), f"{worst.max():.3%}", f"{worst.mean():.3%}", f"{cost:.3e}"


TABLES = {f.__name__: f for f in (baselines, parts, var_weights, limits, unbalance)}


def main() -> None:
    names = sys.argv[1:] or list(TABLES)
    if not set(names) <= set(TABLES):
        sys.exit(f"Choose from: {', '.join(TABLES)}")
    for name in names:
        print(f"\n{name}\n")
        for count, row in enumerate(TABLES[name]()):
            print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (not count), flush=True)


if __name__ == "__main__":
    main()
