"""Run a study on the local engine, and print the CPU time of the run and of each design.

It uses only what release 59fccbc has too, so that it can time that release as a peer.
Usage: python timed_run.py STUDY FOLDER [KEY=VALUE ...]
"""

import importlib
import json
import sys
import time


def main() -> None:
    import voltvar

    importlib.import_module("torch")  # its import is no part of a design
    importlib.import_module("voltvar.workflows.running")
    importlib.import_module("voltvar.design.choice")
    try:
        service = importlib.import_module("voltvar.simulation.designer.service")
    except ImportError:
        service = importlib.import_module("voltvar.simulation.designer")
    design, designs = service.Designer._design, []

    def timed(*arguments):
        began_s = time.process_time()
        rules = design(*arguments)
        objective = rules.details.get("objective_held_out")
        designs.append({"cpu_s": time.process_time() - began_s, "objective": objective})
        return rules

    service.Designer._design = timed
    study = voltvar.load_study(sys.argv[1], sys.argv[3:])
    summary = voltvar.run_study(study, sys.argv[2], engine="local").summary
    print(json.dumps({**summary, "cpu_s": time.process_time(), "designs": designs}))


if __name__ == "__main__":
    main()
