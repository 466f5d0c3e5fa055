feeder: ../ieee13_pv.dss  # the model that PyDSS solves; here it gives the DERs and X
federation: {plant: mapping.yaml}
time: {start: "12:00", duration: 20min, step: 5s}
rule: accelerated
design: {every: 10min}
