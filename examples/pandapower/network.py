"""Baran and Wu's 33-bus feeder in pandapower, with six solar plants and passing clouds."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
from numpy.typing import NDArray

DER_BUSES = (9, 13, 17, 24, 29, 32)
DER_MW, DER_MVAR = 0.9, 0.45


class Network:
    def __init__(self) -> None:
        self.net = pandapower.networks.case33bw()
        for bus in DER_BUSES:
            pp.create_sgen(self.net, bus, p_mw=0.0, name=f"pv{bus}")
        self._start = "flat"

    def solve(self, time_s: float, q_mvar: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return every bus's voltage in pu, with the load and sun of a time after the start."""
        net, turn = self.net, 2 * np.pi * time_s
        net.load["scaling"] = 0.55 + 0.1 * np.sin(turn / 1500 + net.load.index.to_numpy())
        cloud = np.sin(turn / 420 + np.array(DER_BUSES) / 12) * np.sin(turn / 1100)
        net.sgen["p_mw"] = DER_MW * (0.7 + 0.3 * cloud)
        net.sgen["q_mvar"] = np.clip(q_mvar, -DER_MVAR, DER_MVAR)
        pp.runpp(net, init=self._start, numba=False)
        self._start = "results"
        return net.res_bus.vm_pu.to_numpy(copy=True)


def save_problem(path: Path) -> None:
    """Write what the designer needs: X by finite differences, and some voltages from the past."""
    network, idle, nudge_kvar = Network(), np.zeros(len(DER_BUSES)), 10.0
    base_pu = network.solve(0, idle)
    nudged_pu = [network.solve(0, q_kvar / 1000) for q_kvar in nudge_kvar * np.eye(len(idle))]
    np.savez(
        path,
        x=(np.array(nudged_pu) - base_pu).T / nudge_kvar,
        v0=[network.solve(time_s, idle) for time_s in range(-600, 0, 30)],
        der_rows=DER_BUSES,
        kvar_max=np.full(len(idle), 1000 * DER_MVAR),
        der_names=list(network.net.sgen.name),
    )
