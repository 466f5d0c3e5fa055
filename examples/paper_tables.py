"""Rebuild the paper's Tables I and II on the bundled feeders.

    python examples/paper_tables.py [--load FILE] [--solar FILE] [--method unrolled]

As in the paper, each hour's rules are designed for 80 equilibria of that same hour, and the cost
is theirs on those scenarios. With no files, the profiles are the bundled synthetic ones.
"""

import argparse
import json
import sys
from pathlib import Path

import voltvar

TABLES = {"ieee37_1ph": "Table I: one-phase IEEE 37", "ieee13": "Table II: multiphase IEEE 13"}
HOURS = range(13, 18)
AS_IN_THE_PAPER = ["design.source=forecast", "design.dynamics=false"]


def profile(role, file, step):
    if file is None:
        return []
    source = {"file": str(file.resolve()), "unit": "peak"} | ({"step": step} if step else {})
    return [f"profiles.{role}={json.dumps(source)}"]


def row(study, hour, method):
    curve, incremental = (
        voltvar.design_rules(study, rule=rule, method=method, at=f"{hour}:00")
        for rule in ("curve", "accelerated")
    )
    cells = [f"{hour - 12} pm", f"{curve.cost_no_control:.2e}"]
    for rules in (curve, incremental):
        cells += [f"{rules.train_s:.2f}", f"{rules.cost:.2e}"]
    return f"| {' | '.join(cells)} | {curve.floor:.2e} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for role in ("load", "solar"):
        parser.add_argument(f"--{role}", type=Path, help=f"a {role} profile")
        parser.add_argument(f"--{role}-step", help="its spacing, such as 1s, if it has no times")
    parser.add_argument("--method", choices=["implicit", "unrolled"], default="implicit")
    parser.add_argument("--feeder", choices=list(TABLES), help="rebuild only this feeder's table")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    overrides = [
        *AS_IN_THE_PAPER,
        *profile("load", arguments.load, arguments.load_step),
        *profile("solar", arguments.solar, arguments.solar_step),
        *arguments.set,
    ]
    for feeder in [arguments.feeder] if arguments.feeder else TABLES:
        study = voltvar.load_study(feeder, overrides)
        print(f"\n{TABLES[feeder]}\n")
        print("| Time | No control | Curve, s | Curve | Incremental, s | Incremental | Floor |")
        print("|---" * 7 + "|")
        for hour in HOURS:
            print(row(study, hour, arguments.method), flush=True)


if __name__ == "__main__":
    try:
        main()
    except voltvar.VoltvarError as error:
        sys.exit(str(error))
