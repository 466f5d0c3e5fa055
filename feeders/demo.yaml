# The demo: IEEE 13 with live regulators, one federate for each DER, a mix of rule types and one swap.
# Its load and solar profiles are synthetic.
feeder: ieee13
controls: designed
ders:
  - {name: pv_611_3, bus: "611.3", kw: 350, kva: 392, rule: accelerated}
  - {name: pv_634_1, bus: "634.1", kw: 150, kva: 168, rule: incremental}
  - {name: pv_634_2, bus: "634.2", kw: 150, kva: 168, rule: incremental}
  - {name: pv_634_3, bus: "634.3", kw: 150, kva: 168, rule: category_b, response_s: 10}
  - {name: pv_645_2, bus: "645.2", kw: 350, kva: 392, rule: curve, response_s: 10}
  - {name: pv_652_1, bus: "652.1", kw: 350, kva: 392, rule: accelerated}
  - {name: pv_675_1, bus: "675.1", kw: 500, kva: 560, rule: accelerated}
  - {name: pv_675_2, bus: "675.2", kw: 500, kva: 560, rule: accelerated}
  - {name: pv_675_3, bus: "675.3", kw: 500, kva: 560, rule: incremental}
profiles: {load: synthetic, solar: synthetic}
time: {start: "11:45", duration: 30min, step: 10s}
design: {objective: {loss_weight: 1}}
events:
  - {at: "12:08", der: pv_645_2, rule: accelerated}
federation: {hosting: per-der}
