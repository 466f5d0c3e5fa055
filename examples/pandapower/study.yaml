feeder: problem.npz  # run.py makes it from the pandapower network
federation: {plant: mapping.yaml}
time: {start: "12:00", duration: 20min, step: 10s}
rule: accelerated
design: {every: 10min}
