# OEDISI's LocalFeeder component, named local_feeder, with this in its input_mapping.json:
#   {"change_commands": "voltvar/change_commands"}
format: 1
time_unit: step  # its `run_freq_sec` must be the study's step
voltages:  # `voltages_magnitude` alone will do where every voltage is line to ground
  key: local_feeder/voltages_real
  imag_key: local_feeder/voltages_imag
  type: json
  unit: V
setpoints:
  key: voltvar/change_commands
  type: commands
  id: "PVSystem.{name}"
  unit: kvar
  sign: generator
