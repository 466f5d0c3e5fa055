"""Category B on ieee123 at several steps, against the same study at half a second."""

from collections.abc import Iterator

from benchmarks.common import Row, reference_study, scratch
from voltvar import load_study, run_study


def figures(controls: str, step: str) -> tuple[float, float, int]:
    overrides = ["rule=category_b", f"controls={controls}", f"time.step={step}"]
    with scratch() as folder:
        study = load_study(reference_study("ieee123"), overrides)
        summary = run_study(study, folder, engine="local").summary
    return summary["cost"], summary["minutes_out_of_range"], summary["tap_operations"]


def measure() -> Iterator[Row]:
    text = "{:.3e} / {:.1f} / {}"
    for controls in ("fixed", "active"):
        finest = figures(controls, "500ms")
        for step in ("1s", "5s", "10s"):
            ours = figures(controls, step)
            yield (
                f"`category_b` on ieee123, {controls} controls, at {step}: cost / minutes / taps",
                text.format(*ours),
                f"at 0.5 s, {text.format(*finest)}",
                f"{ours[0] / finest[0]:.3f}",
            )
