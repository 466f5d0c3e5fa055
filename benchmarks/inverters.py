"""Volt/Watt on a low-voltage feeder: the table of docs/inverters.md, and what the functions cost.

``python -m benchmarks.inverters`` prints the table.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import yaml
from threadpoolctl import threadpool_limits

from benchmarks.common import Row, reference_study, scratch
from voltvar import load_study, run_study
from voltvar.grid.feeder import Feeder

ROOF_KW = 5.0
ROOMY_KVA = 5.6  # all the vars at full output
VOLT_WATT = "der_defaults.volt_watt=true"
CONTROLS = {
    "Nothing": ("rule=none",),
    "Volt/Watt alone": ("rule=none", VOLT_WATT),
    "Category B, Volt/Watt": ("rule=category_b", VOLT_WATT),
    "`untrained`, Volt/Watt": ("rule=untrained", VOLT_WATT),
    "Designed `accelerated`, Volt/Watt": ("rule=accelerated", VOLT_WATT),
    "Designed `curve`, Volt/Watt": ("rule=curve", VOLT_WATT),
}
#: These also run on inverters with no spare kVA.
TIGHT = ("Category B, Volt/Watt", "Designed `accelerated`, Volt/Watt")


def write_study(folder: Path, kva: float) -> Path:
    """Write the IEEE European low-voltage feeder with solar on every one of its 55 homes."""
    data, file = reference_study("ieee13").parents[1], folder / "study.yaml"
    sun = {"file": str(data / "profiles" / "solar_clear_1s.csv"), "step": "1s", "unit": "peak"}
    content: dict[str, object] = {
        "feeder": str(data / "feeders" / "ieee" / "LVTestCase" / "Master.dss"),
        "commands": ["edit vsource.source pu=1.02"],  # as written it is 1.05 with no solar at all
        "profiles": {"load": "model", "solar": sun},
        "time": {"start": "08:00", "duration": "9h", "step": "2min", "settle": True},
    }
    file.write_text(yaml.safe_dump(content), encoding="utf-8")
    content["ders"] = [
        {"name": load.name, "bus": str(load.pairs[0]), "kw": ROOF_KW, "kva": kva}
        for load in Feeder(load_study(file)).loads
    ]
    file.write_text(yaml.safe_dump(content), encoding="utf-8")
    return file


def table() -> Iterator[str]:
    yield (
        "| kVA | Control | Highest, pu | Minutes out of range | Curtailed, kWh | Of that, by vars "
        "| Worst customer's share | Losses, kWh |\n|---|---|---|---|---|---|---|---|"
    )
    for kva, name in [(ROOMY_KVA, name) for name in CONTROLS] + [(ROOF_KW, n) for n in TIGHT]:
        with scratch() as folder:
            study = load_study(write_study(folder, kva), CONTROLS[name])
            summary = run_study(study, folder / "run", engine="local").summary
        yield (
            f"| {kva} | {name} | {summary['v_max_pu']:.3f} | "
            f"{summary['minutes_out_of_range']:.0f} | {summary['curtailed_kwh']:.1f} | "
            f"{summary['curtailed_kwh_by_cause']['vars']:.1f} | "
            f"{summary['worst_curtailed_share']:.1%} | {summary['loss_kwh']:.1f} |"
        )


def measure() -> Iterator[Row]:
    def cpu_s(*changes: str) -> float:
        with scratch() as folder, threadpool_limits(1):
            study = load_study("ieee13", ["rule=untrained", "time.duration=3h", *changes])
            began_s = time.process_time()
            run_study(study, folder / "run", engine="local")
            return time.process_time() - began_s

    plain_s = min(cpu_s(), cpu_s())
    for what, change in (
        ("Volt/Watt", VOLT_WATT),
        ("ride-through", "der_defaults.ride_through=category_iii"),
    ):
        own_s = cpu_s(change)
        yield (
            f"Three hours on ieee13 with {what}, CPU",
            f"{own_s:.1f} s",
            f"{plain_s:.1f} s without",
            f"{own_s / plain_s:.2f}",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        for line in table():
            print(line, flush=True)
