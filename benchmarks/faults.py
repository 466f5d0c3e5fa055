"""Print the table of docs/faults.md. Name some of its parts to run only those."""

import functools
import sys
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import voltvar

from .common import reference_study, scratch

NO_REMEDY = ("der_defaults.guard=false", "design.learn=false")
#: The line that leaves the substation, and its length in the model's own unit.
MAIN_LINES = {"ieee13": ("650632", 2000.0), "ieee123": ("l115", 0.4)}
STUDIES = ("ieee13", "ieee37", "ieee123")
MOST_BIAS_PU = 0.008

Row = tuple[str, str, str, str, str]


@functools.cache
def costs(name: str, *overrides: str, biased: bool = False) -> np.ndarray:
    """Return the cost in each step of a reference study."""
    study = voltvar.load_study(reference_study(name), overrides)
    if biased:
        biases_pu = np.random.default_rng(0).uniform(-1, 1, len(study.ders)) * MOST_BIAS_PU
        pairs = zip(study.ders, biases_pu.tolist(), strict=True)
        ders = tuple(der.model_copy(update={"bias_pu": bias_pu}) for der, bias_pu in pairs)
        study = study.model_copy(update={"ders": ders})
    with scratch() as folder:
        return voltvar.run_study(study, folder / "run", engine="local").feeder["cost"].to_numpy()


def switching() -> Iterator[Row]:
    path = reference_study("ieee13").parents[1] / "cases" / "control" / "line_opens" / "study.yaml"
    seconds = []
    for overrides in (NO_REMEDY, ()):
        with scratch() as folder:
            study = voltvar.load_study(path, overrides)
            summary = voltvar.run_study(study, folder / "run", engine="local").summary
        seconds.append(f"{60 * summary['minutes_out_of_range']:.0f}")
    yield "A relay opens a line: 7 times the gain", "line_opens", "seconds out of range", *seconds


def right(*names: str) -> Iterator[Row]:
    for name in names or STUDIES:
        ratio = costs(name).mean() / costs(name, *NO_REMEDY).mean()
        yield "None", name, "cost over that without", "1", f"{ratio:.4f}"


def model(*names: str) -> Iterator[Row]:
    for name in names or MAIN_LINES:
        line, length = MAIN_LINES[name]
        for times in (0.3, 2.5):
            wrong = f"design.commands=[edit line.{line} length={times * length:g}]"
            yield _third_hour(f"Main line {times} times its length", name, wrong)
        yield _third_hour(f"Biases within ±{MOST_BIAS_PU} pu", name, biased=True)


def _third_hour(fault: str, name: str, *overrides: str, biased: bool = False) -> Row:
    def cost(each_step: np.ndarray) -> float:
        return float(np.split(each_step, 3)[2].mean())

    runs = (costs(name, *overrides, *remedy, biased=biased) for remedy in (NO_REMEDY, ()))
    without, with_remedy = (f"{cost(each) / cost(costs(name)):.3f}" for each in runs)
    return fault, name, "third hour's cost over that with no fault", without, with_remedy


def noise(*names: str) -> Iterator[Row]:
    for name in names or STUDIES:
        for noise_pu in (0.001, 0.005):
            noisy = f"der_defaults.noise_pu={noise_pu}"
            untrained = costs(name, noisy, "rule=untrained").mean()
            runs = (costs(name, noisy, *remedy) for remedy in (NO_REMEDY, ()))
            without, with_remedy = (f"{each.mean() / untrained:.3f}" for each in runs)
            yield f"Noise of {noise_pu} pu", name, "cost over `untrained`", without, with_remedy


PARTS = {part.__name__: part for part in (switching, right, model, noise)}


def main() -> None:
    chosen = [argument.split(":") for argument in sys.argv[1:] or PARTS]
    if not all(part in PARTS for part, *_ in chosen):
        sys.exit(f"Choose from {', '.join(PARTS)}. `noise:ieee13` runs a part on one study.")
    print("| Fault | Study | Figure | Without | With |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        for part, *names in chosen:
            for row in PARTS[part](*names):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
