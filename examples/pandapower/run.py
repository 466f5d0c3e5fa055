"""Run pandapower as the plant, with no control and with designed rules, and compare the costs."""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from network import save_problem

import voltvar

HERE = Path(__file__).resolve().parent


def cost_with(rule: str, out: Path) -> float:
    study = voltvar.load_study(
        HERE / "study.yaml", [f"feeder={out / 'problem.npz'}", f"rule={rule}"]
    )
    timing = [f"--step={study.time.step_s}", f"--steps={study.time.steps}"]
    plant = [sys.executable, str(HERE / "plant.py"), "{broker}", *timing]
    federation = voltvar.write_federation(study, out / rule, commands=[plant], overwrite=True)
    runner = [sys.executable, "-m", "helics.cli", "run", "--silent", "--path", federation.runner]
    subprocess.run(runner, check=True)
    return float(voltvar.open_run(federation.results[0]).summary["cost"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("pandapower-example"))
    out = parser.parse_args().out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    save_problem(out / "problem.npz")
    before, after = (cost_with(rule, out) for rule in ("none", "accelerated"))
    print(f"Cost with no control: {before:.3e}")
    print(f"With designed rules:  {after:.3e}, which is {1 - after / before:.1%} less")
    print(f"Report: {out / 'accelerated' / 'results' / 'report.html'}")


if __name__ == "__main__":
    main()
