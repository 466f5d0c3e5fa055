"""An OpenDSS federate with the habits of OEDISI's LocalFeeder, for the bridge's tests.

It counts time in steps, lets an input interrupt its wait, and speaks JSON in volts. Where OEDISI
is installed, its own types write and check the messages.
"""

import json
import sys
from pathlib import Path

import helics as h
import opendssdirect as dss

try:
    from oedisi.types import data_types
except ImportError:
    data_types = None

broker, master, steps, log = sys.argv[1:]
dss.Text.Command(f'redirect "{master}"')
dss.Text.Command("set tolerance=1e-8 maxiterations=100")
info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreInitString(info, f"--broker_address={broker}")
h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_DELTA, 0.01)
federate = h.helicsCreateValueFederate("local_feeder", info)
parts = {
    "VoltagesReal": (0, federate.register_publication("voltages_real", "string")),
    "VoltagesImaginary": (1, federate.register_publication("voltages_imag", "string")),
}
commands = federate.register_subscription("voltvar/change_commands")
commands.set_default("[]")
federate.enter_executing_mode()

rows, step = [], 0
while step < int(steps):
    on_time = federate.request_time(step) >= step
    if data_types:
        data_types.CommandList.model_validate(commands.json)
    for entry in commands.json:
        dss.Text.Command("{obj_name}.{obj_property}={val}".format(**entry))
    dss.Text.Command(f"set loadmult={1 - 0.01 * (step - (not on_time))}")
    dss.Solution.Solve()
    for kind, (first, publication) in parts.items():
        content = {"ids": dss.Circuit.YNodeOrder(), "values": dss.Circuit.YNodeVArray()[first::2]}
        typed = data_types and getattr(data_types, kind)(**content).model_dump_json()
        publication.publish(typed or json.dumps(content))
    if on_time:
        step += 1
        rows.append({"typed": bool(data_types), "volts": [], "kvar": []})
        for name in dss.PVsystems.AllNames():
            dss.Circuit.SetActiveElement(f"PVSystem.{name}")
            rows[-1]["kvar"].append(-sum(dss.CktElement.Powers()[1::2]))
            values, phases = dss.CktElement.Voltages(), dss.CktElement.NumPhases()
            *ends, last = map(complex, values[::2], values[1::2])
            rows[-1]["volts"].append(sum(abs(end - last) for end in ends) / phases)
        Path(log).write_text(json.dumps(rows))
federate.disconnect()
h.helicsCloseLibrary()
