"""A pooled run over HELICS against two federates that exchange a vector and do nothing else."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator

import helics as h
import numpy as np

from benchmarks.common import Row, reference_study, scratch
from voltvar.launch.addresses import LOOPBACK, broker_arguments, core_arguments, free_port

STEPS = 6000


def bare_federate(name: str, other: str, port: str, period_s: str = "0") -> None:
    """Exchange values. With a period, also keep to the clock and print the lateness."""
    offset, wall_s = 0.5 * (name == "b"), float(period_s)
    config = {
        "name": name,
        "core_type": "zmq",
        "core_init_string": core_arguments(f"{LOOPBACK}:{port}"),
        "period": 1,
        "offset": offset,
        "uninterruptible": True,
        "publications": [{"key": name, "global": True, "type": "vector"}],
        "subscriptions": [{"key": other, "type": "vector"}],
    }
    federate = h.helicsCreateValueFederateFromConfig(json.dumps(config))
    out = h.helicsFederateGetPublicationByIndex(federate, 0)
    source = h.helicsFederateGetInputByIndex(federate, 0)
    h.helicsFederateEnterExecutingMode(federate)
    began_s, late_s = time.perf_counter(), [0.0]
    for step in range(1, (300 if wall_s else STEPS) + 1):
        h.helicsFederateRequestTime(federate, step - offset)
        if wall_s and not offset:
            time.sleep(max(began_s + step * wall_s - time.perf_counter(), 0))
            late_s.append(time.perf_counter() - began_s - step * wall_s)
        h.helicsInputGetVector(source)
        h.helicsPublicationPublishVector(out, [float(step)] * 10)
    result = {
        "rate": STEPS / (time.perf_counter() - began_s),
        "p99_ms": 1000 * np.percentile(late_s, 99),
    }
    h.helicsFederateDisconnect(federate)
    print("result", json.dumps(result))


def bare_exchange(period_s: float = 0) -> dict[str, float]:
    port = free_port()
    broker = h.helicsCreateBroker(
        "zmq", "", broker_arguments(2, LOOPBACK, port) + " --loglevel=error"
    )
    start = [sys.executable, "-m", "benchmarks.exchange"]
    pair = [
        subprocess.Popen(
            [*start, *names, str(port), str(period_s)], stdout=subprocess.PIPE, text=True
        )
        for names in ("ab", "ba")
    ]
    said = [process.communicate()[0] for process in pair]
    h.helicsBrokerWaitForDisconnect(broker, 5000)
    result: dict[str, float] = json.loads(said[0].split("result")[1].splitlines()[0])
    return result


def stepping_rate() -> float:
    """Return steps a second between the first and the last progress report, with no redesign."""
    from voltvar import load_study, run_study

    overrides = ["time.start=08:00", "time.step=1s", f"time.duration={STEPS}s", "design.every=12h"]
    seen: dict[int, float] = {}

    def watch(state: dict[str, int]) -> None:
        if 0 < state.get("step", 0) < STEPS - 1:
            seen.setdefault(state["step"], time.perf_counter())

    with scratch() as folder:
        run_study(load_study(reference_study("ieee13"), overrides), folder, progress=watch)
    return float(np.polyfit(list(seen.values()), list(seen), 1)[0])


def measure() -> Iterator[Row]:
    ours, peer = np.median([(stepping_rate(), bare_exchange()["rate"]) for _ in range(3)], axis=0)
    yield (
        "ieee13 over HELICS, pooled",
        f"{ours:,.0f} steps/s",
        f"bare exchange, {peer:,.0f} steps/s",
        f"{ours / peer:.2f}",
    )


if __name__ == "__main__":
    bare_federate(*sys.argv[1:])
