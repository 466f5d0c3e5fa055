format: 1
feeder: ieee13
commands: []
controls: fixed
ders:
- {noise_pu: 0.0001, name: pv_a, bus: '675.1', kw: 500.0}
- {name: pv_b, bus: '611.3', kw: 300.0, rule: untrained}
der_defaults: {priority: null, beta_max: null, restart: null, step_kvar_per_pu: null, response_s: null, delay_steps: null, update_steps: null, noise_pu: null, push_loss: null, push_delay: null}
profiles: {load: model, solar: model}
time: {start: '11:55', duration: 2min, step: 5s}
rule: untrained
design:
  every: 3min
  lead: 1min
  timeout: 30min
  scenarios: 6
  source: history
  target_pu: 1.0
  method: implicit
  dynamics: true
  widen: 1.0
  gain_margin: 1.2
  curve_margin: 0.1
  iterations: 10
  objective:
    deviation_weight: 1.0
    node_weights: {}
    var_weight: 0.0
    unbalance_weight: 0.0
    regulator_weight: 1.0
    limits: null
  unrolled:
    epochs: 200
    rate: 0.001
    batch: 8
    optimizer: adam
    seed: 0
    start: {v_ref_pu: 1.0, deadband_pu: 0.0, slope_width_pu: 0.0, q_max_share: 1.0}
    emulator: accelerated
    beta_max: 0.9
    depth: null
    max_depth: 2000
    tolerance_pu: 1.0e-06
    base_kva: 1000.0
events: []
federation: {hosting: per-der, prefix: '', timeout: 1min, transmission: null, plant: null}
output: {every_steps: 1}
seed: 0
