feeder: ieee37
controls: fixed
profiles: {load: synthetic, solar: synthetic}
time: {start: "12:00", duration: 10min, step: 5s}
federation:
  prefix: south_
  transmission: {voltage_key: transmission/v_pu}
