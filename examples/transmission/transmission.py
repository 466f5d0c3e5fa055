"""The smallest transmission system: a source behind an impedance, and feeders on one bus."""

from __future__ import annotations

import argparse
import math

import helics as h

SOURCE_PU, IMPEDANCE_PU, BASE_KVA = 1.02, 0.05 + 0.4j, 100_000


def bus_voltage_pu(load_kva: complex) -> float:
    """Return the exact solution of the two-bus power flow."""
    drop = IMPEDANCE_PU * load_kva.conjugate() / BASE_KVA
    half = SOURCE_PU**2 / 2 - drop.real
    return math.sqrt(half + math.sqrt(half**2 - abs(drop) ** 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broker", metavar="HOST:PORT")
    parser.add_argument("prefixes", nargs="+", help="one for each feeder")
    parser.add_argument("--step", type=float, default=5.0, metavar="SECONDS")
    parser.add_argument("--steps", type=int, default=120)
    arguments = parser.parse_args()

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreInitString(info, f"--broker_address={arguments.broker}")
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = h.helicsCreateValueFederate("transmission", info)
    voltage = federate.register_publication("v_pu", "double")
    heads = [
        [federate.register_subscription(f"{prefix}feeder/head_{part}") for part in ("kw", "kvar")]
        for prefix in arguments.prefixes
    ]
    for head in heads:
        for source in head:
            h.helicsInputSetOption(source, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)
    federate.enter_initializing_mode()
    voltage.publish(SOURCE_PU)  # for the feeders' first solve
    federate.enter_executing_mode()

    for step in range(arguments.steps - 1):
        # Halfway through a step, every feeder has solved it and none has begun the next.
        federate.request_time((step + 0.5) * arguments.step)
        voltage.publish(bus_voltage_pu(sum(complex(p.double, q.double) for p, q in heads)))
    federate.disconnect()
    h.helicsCloseLibrary()


if __name__ == "__main__":
    main()
