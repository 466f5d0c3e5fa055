# PyDSS, with `federate_name = "pydss"`. Its names are in lower case.
format: 1
lag_steps: 1  # it publishes before it solves with the setpoints that it has just read
voltages:
  key: "pydss.Bus.{bus}.puVmagAngle"
  type: polar_vector
  index: node
  unit: pu
setpoints:  # each is the `id` of an entry in Subscriptions.toml
  key: "voltvar.{name}.kvar"
  unit: kvar
  sign: generator
delivered:
  key: "pydss.PVSystem.{name}.Powers"
  type: complex_vector
  index: sum
  unit: kvar
  sign: load
power:
  key: "pydss.PVSystem.{name}.Powers"
  type: complex_vector
  index: sum
  unit: kW
  sign: load
