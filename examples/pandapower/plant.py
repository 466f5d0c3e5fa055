"""pandapower as a HELICS federate. It knows nothing of voltvar: `mapping.yaml` joins the two."""

from __future__ import annotations

import argparse

import helics as h
import numpy as np
from network import DER_BUSES, Network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broker", metavar="HOST:PORT")
    parser.add_argument("--step", type=float, required=True, metavar="SECONDS")
    parser.add_argument("--steps", type=int, required=True)
    arguments = parser.parse_args()
    network = Network()

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreInitString(info, f"--broker_address={arguments.broker}")
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = h.helicsCreateValueFederate("pandapower", info)
    voltages, active, reactive = (
        federate.register_publication(key, "vector") for key in ("vm_pu", "p_mw", "q_mvar")
    )
    setpoints = federate.register_subscription("sgen/q_mvar")
    federate.enter_executing_mode()

    q_mvar = np.zeros(len(DER_BUSES))
    for step in range(arguments.steps):
        if step:
            federate.request_time(step * arguments.step)
            q_mvar = np.array(setpoints.vector)
        voltages.publish(network.solve(step * arguments.step, q_mvar).tolist())
        active.publish(network.net.res_sgen.p_mw.tolist())
        reactive.publish(network.net.res_sgen.q_mvar.tolist())
    federate.disconnect()
    h.helicsCloseLibrary()


if __name__ == "__main__":
    main()
