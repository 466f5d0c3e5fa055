# IEEE 37 with ten line-to-line inverters, and its regulator at neutral.
# Its load and solar profiles are synthetic.
feeder: ieee37
controls: fixed
ders:
  - {name: pv_712_3_1, bus: "712.3.1", kw: 300, kva: 336}
  - {name: pv_718_1_2, bus: "718.1.2", kw: 300, kva: 336}
  - {name: pv_722_2_3, bus: "722.2.3", kw: 300, kva: 336}
  - {name: pv_725_2_3, bus: "725.2.3", kw: 300, kva: 336}
  - {name: pv_729_1_2, bus: "729.1.2", kw: 300, kva: 336}
  - {name: pv_731_2_3, bus: "731.2.3", kw: 300, kva: 336}
  - {name: pv_735_3_1, bus: "735.3.1", kw: 300, kva: 336}
  - {name: pv_737_1_2, bus: "737.1.2", kw: 300, kva: 336}
  - {name: pv_741_3_1, bus: "741.3.1", kw: 300, kva: 336}
  - {name: pv_742_2_3, bus: "742.2.3", kw: 300, kva: 336}
profiles: {load: synthetic, solar: synthetic}
time: {start: "11:00", duration: 2h, step: 5s}
rule: accelerated
