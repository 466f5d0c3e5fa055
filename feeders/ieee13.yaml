# IEEE 13 with nine one-phase inverters, and its regulators at neutral.
# Its load and solar profiles are synthetic.
feeder: ieee13
controls: fixed
ders:
  - {name: pv_611_3, bus: "611.3", kw: 350, kva: 392}
  - {name: pv_634_1, bus: "634.1", kw: 150, kva: 168}
  - {name: pv_634_2, bus: "634.2", kw: 150, kva: 168}
  - {name: pv_634_3, bus: "634.3", kw: 150, kva: 168}
  - {name: pv_645_2, bus: "645.2", kw: 350, kva: 392}
  - {name: pv_652_1, bus: "652.1", kw: 350, kva: 392}
  - {name: pv_675_1, bus: "675.1", kw: 500, kva: 560}
  - {name: pv_675_2, bus: "675.2", kw: 500, kva: 560}
  - {name: pv_675_3, bus: "675.3", kw: 500, kva: 560}
profiles: {load: synthetic, solar: synthetic}
time: {start: "11:00", duration: 2h, step: 5s}
rule: accelerated
