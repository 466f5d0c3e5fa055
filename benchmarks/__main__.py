"""Print the table of docs/benchmarks.md. Name some benchmarks to run only those."""

import importlib
import os
import platform
import sys

NAMES = (
    "startup",
    "profiles",
    "linear",
    "design",
    "controls",
    "inverters",
    "stepping",
    "time_step",
    "year",
    "exchange",
    "realtime",
    "scale",
    "towns",
    "recovery",
    "feeders",
)


def main() -> None:
    names = sys.argv[1:] or NAMES
    if not set(names) <= set(NAMES):
        sys.exit(f"Choose from: {', '.join(NAMES)}")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    system = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{system}, Python {platform.python_version()}\n")
    print("| What | voltvar | Peer | Ratio |\n|---|---|---|---|")
    for name in names:
        for row in importlib.import_module(f"benchmarks.{name}").measure():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
