"""The network's losses, as a quadratic in the node voltages and so in the DERs' vars.

The watts lost in lines and transformers are ``Re(Vᴴ Y V) = Vᴴ G V``, where ``G`` is the real part
of their admittance matrix. That is the sum of every branch's ``I² R`` and no-load loss, mutual
resistance included. A `LinearModel` makes ``V`` linear in the loads, the solar and the vars.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from voltvar.arrays import Complexes, Floats
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import LinearModel, Powers
from voltvar.grid.network import Network
from voltvar.matrices import Matrix

_ROWS_AT_ONCE = 64  # scenarios whose node voltages are held together


class LossModel:
    """Losses in kW about the feeder's last solution, at which ``model`` was linearized.

    Voltages here are real vectors: the nodes' real parts, and then their imaginary parts.
    """

    def __init__(self, feeder: Feeder, model: LinearModel) -> None:
        self._model, network = model, model.network
        self.node_names = network.node_names
        self.volts = real_form(feeder.node_volts(network.node_names))
        conductance = (network.admittance - _source_admittance(feeder, network)).real / 1000
        self._kw_per_v2 = sparse.block_diag([conductance, conductance], format="csr")
        self._nodes = _both_parts(sparse.identity(len(self.node_names), format="csr"))
        self._v_per_kvar = model.per_kvar(self._nodes)
        #: DERs × DERs: ``q`` kvar add ``slopes · q + qᵀ hessian q`` to the losses.
        self.hessian: Matrix = self._v_per_kvar.T @ model.per_kvar(_both_parts(conductance))

    def with_no_vars(self, powers: Powers) -> tuple[Floats, Floats]:
        """Return each scenario's losses with no vars, and their slopes in kW/kvar."""
        kw, slopes = [], []
        idle = replace(powers, q_kvar=np.zeros_like(powers.q_kvar))
        for first in range(0, len(powers.p_kw), _ROWS_AT_ONCE):
            some = {key: rows[first : first + _ROWS_AT_ONCE] for key, rows in vars(idle).items()}
            volts = self.volts + self._model.change(self._nodes, Powers(**some))
            kw.append(((volts @ self._kw_per_v2) * volts).sum(axis=1))
            slopes.append(self.slopes(volts))
        return np.concatenate(kw), np.vstack(slopes)

    def slopes(self, volts: Floats) -> Floats:
        """Return the kW/kvar of each DER, for each row of voltages or of changes in them."""
        slopes: Floats = 2 * (volts @ self._kw_per_v2) @ self._v_per_kvar
        return slopes

    def products(self, first: Floats, second: Floats) -> Floats:
        """Return ``aᵀ G b`` in kW, for each row ``a`` of one and ``b`` of the other."""
        products: Floats = (first @ self._kw_per_v2) @ second.T
        return products


def real_form(volts: Complexes) -> Floats:
    return np.concatenate([volts.real, volts.imag])


def _both_parts(reads: Any) -> Any:
    return sparse.vstack([reads, -1j * reads], format="csr")


def _source_admittance(feeder: Feeder, network: Network) -> Any:
    """Return what the sources' own impedance adds. Its losses are not the feeder's."""
    total = sparse.csc_matrix(network.admittance.shape, dtype=complex)
    for source in feeder.engine.names("Vsource"):
        nodes = [network.index(node) for node in feeder.engine.conductors(source)]
        places = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
        values = feeder.engine.primitive_admittance().ravel()
        total += sparse.csc_matrix((values, places), shape=total.shape)
    return total
