# The keys of plant.py. Each vector is in the order of the problem file.
format: 1
voltages: {key: pandapower/vm_pu, type: vector, index: order, unit: pu}
setpoints: {key: sgen/q_mvar, type: vector, index: order, unit: Mvar, sign: generator}
delivered: {key: pandapower/q_mvar, type: vector, index: order, unit: Mvar, sign: generator}
power: {key: pandapower/p_mw, type: vector, index: order, unit: MW, sign: generator}
