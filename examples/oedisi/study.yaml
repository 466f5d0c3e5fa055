feeder: ../ieee13_pv.dss  # the component's `existing_feeder_file`; here it gives the DERs and X
federation: {plant: mapping.yaml}
time: {start: "12:00", duration: 20min, step: 5s}  # `number_of_timesteps` is 240
rule: accelerated
design: {every: 10min}
