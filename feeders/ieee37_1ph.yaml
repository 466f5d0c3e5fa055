# The paper's one-phase IEEE 37, with inverters on the ten buses that it names.
# Its load and solar profiles are synthetic.
feeder: ieee37_1ph
controls: fixed
ders:
  - {name: pv_6, bus: "6", kw: 300, kva: 336}
  - {name: pv_9, bus: "9", kw: 300, kva: 336}
  - {name: pv_11, bus: "11", kw: 300, kva: 336}
  - {name: pv_12, bus: "12", kw: 300, kva: 336}
  - {name: pv_15, bus: "15", kw: 300, kva: 336}
  - {name: pv_16, bus: "16", kw: 300, kva: 336}
  - {name: pv_20, bus: "20", kw: 300, kva: 336}
  - {name: pv_22, bus: "22", kw: 300, kva: 336}
  - {name: pv_24, bus: "24", kw: 300, kva: 336}
  - {name: pv_25, bus: "25", kw: 300, kva: 336}
profiles: {load: synthetic, solar: synthetic}
time: {start: "11:00", duration: 2h, step: 5s}
rule: accelerated
