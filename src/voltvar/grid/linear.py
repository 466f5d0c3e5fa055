"""Linear models of a feeder, from one sparse factorisation of its admittance matrix.

Every phase of a load or DER is a branch across two nodes. A branch that gives the power ``S`` at
the voltage ``U`` injects ``I = conj(S / U)``, and ``Y V = I_source + Bᵀ I`` with ``U = B V``.
Differentiating gives a linear system in the real and imaginary parts of ``dV``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltvar.arrays import Complexes, Floats, Ints
from voltvar.grid.feeder import Feeder
from voltvar.grid.network import POWER_CLASSES, Network
from voltvar.grid.ordering import node_places
from voltvar.grid.probes import Probes
from voltvar.grid.terminals import Pair, element_pairs
from voltvar.matrices import Matrix, MatrixFree, is_large

_COLUMNS_AT_ONCE = 16  # right-hand sides that stay in the processor's cache


@dataclass(frozen=True)
class Powers:
    """The inputs of a `Feeder`. Each is one row, or scenarios × elements."""

    load_kw_pu: Floats
    load_kvar_pu: Floats
    other_solar_pu: Floats
    p_kw: Floats
    q_kvar: Floats

    @classmethod
    def of(cls, feeder: Feeder) -> Powers:
        """Return a copy of the feeder's present inputs."""
        return cls(**{name: getattr(feeder, name).copy() for name in cls.__dataclass_fields__})

    def apply(self, feeder: Feeder, row: int | None = None) -> None:
        """Give the feeder these inputs, or one row of them."""
        for name, values in vars(self).items():
            getattr(feeder, name)[:] = values if row is None else values[row]

    def mean(self) -> Powers:
        return Powers(**{name: values.mean(axis=0) for name, values in vars(self).items()})

    def stacked(self) -> Floats:
        return np.concatenate(list(vars(self).values()), axis=-1)


class LinearModel:
    """The monitored voltages as a linear function of every load and DER.

    ``flat`` is the paper's model, linearized at no load: ``v = R p + X q + v_source``. Otherwise
    it is linearized at the feeder's last solution, with loads that depend on voltage. Both hold
    the taps and capacitors where they stand. The matrices of a large fleet are matrix-free.
    """

    def __init__(self, feeder: Feeder, *, flat: bool = False, probes: Probes | None = None) -> None:
        self._feeder = feeder
        self.network = network = Network(feeder.engine)
        volts = network.no_load_volts if flat else feeder.node_volts(network.node_names)
        monitored = network.across(feeder.monitored)
        across_v = monitored @ volts
        self._v_pu: Floats = abs(across_v) / feeder.nominal_v
        reads = sparse.diags(_direction(across_v).conj() / feeder.nominal_v) @ monitored
        if probes:
            reads = sparse.vstack([reads, probes.derivative()])
        self._reads = self._real_form(reads)

        branches = _Branches(feeder, network, volts, flat)
        self._inputs = self._currents(branches, branches.va_per_input)
        count = len(feeder.ders)
        self._kw_inputs = self._inputs[:, -2 * count : -count]
        self._kvar_inputs = self._inputs[:, -count:]
        present = Powers.of(feeder).stacked()
        self._origin = np.zeros_like(present) if flat else present
        self._matrix = self._jacobian(branches, flat)
        self._factors = _factorise(self._matrix, large=is_large(count))
        if flat:
            fixed = self._currents(branches, sparse.csc_matrix(branches.fixed_va[:, None]))
            self._v_pu = self._v_pu + self._respond(fixed)[: len(self._v_pu), 0]

    @cached_property
    def _per_kvar(self) -> Matrix:
        return self._sensitivity(self._reads, self._kvar_inputs)

    @cached_property
    def x(self) -> Matrix:
        """Monitored × DERs, in pu/kvar."""
        return self._per_kvar[: len(self._v_pu)]

    @cached_property
    def x_der(self) -> Matrix:
        """DERs × DERs: from the DERs' vars to their own voltages, in pu/kvar."""
        return self._at_ders(self.x)

    @property
    def x_probes(self) -> Matrix:
        return self._per_kvar[len(self._v_pu) :]

    @cached_property
    def r(self) -> Matrix:
        """Monitored × DERs, in pu/kW."""
        return self._sensitivity(self._reads[: len(self._v_pu)], self._kw_inputs)

    @cached_property
    def r_der(self) -> Matrix:
        """DERs × DERs: from the DERs' watts to their own voltages, in pu/kW."""
        return self._at_ders(self.r)

    def per_kvar(self, reads: Any) -> Matrix:
        """Return quantities × DERs: how ``Re(reads @ V)`` moves with each DER's kvar.

        ``reads`` is sparse and complex, with a column for each of `Network.node_names`.
        """
        return self._sensitivity(self._real_form(reads), self._kvar_inputs)

    def per_kw(self, reads: Any) -> Matrix:
        """Return the same as `per_kvar`, for each DER's kW."""
        return self._sensitivity(self._real_form(reads), self._kw_inputs)

    def predict(self, powers: Powers) -> Floats:
        """Return the monitored voltages for scenarios of inputs, with no further power flow."""
        return self._v_pu + self._respond(self._changed_currents(powers))[: len(self._v_pu)].T

    def change(self, reads: Any, powers: Powers) -> Floats:
        """Return scenarios × quantities: how far these inputs move ``Re(reads @ V)``."""
        return self._respond(self._changed_currents(powers), self._real_form(reads)).T

    def _changed_currents(self, powers: Powers) -> Any:
        return self._inputs @ sparse.csc_matrix((powers.stacked() - self._origin).T)

    def _sensitivity(self, reads: Any, inputs: Any) -> Matrix:
        if not is_large(inputs.shape[1]):
            return self._respond(inputs, reads)
        return _through(self._factors, self._transposed_factors, reads, inputs, self._der_places)

    @cached_property
    def _transposed_factors(self) -> Any:
        """SuperLU's transposed solve takes nearly twice as long as a plain one with these."""
        return _factorise(self._matrix.T.tocsc())

    @cached_property
    def _der_places(self) -> Ints:
        first_nodes = [self.network.index(der.pairs[0][:2]) for der in self._feeder.ders]
        return node_places(self.network)[first_nodes]

    def _at_ders(self, monitored: Matrix) -> Matrix:
        feeder = self._feeder
        if isinstance(monitored, np.ndarray):
            return np.ascontiguousarray(feeder.der_voltages(monitored.T).T)
        row = {pair: i for i, pair in enumerate(feeder.monitored)}
        phases = np.array([len(der.pairs) for der in feeder.ders])
        rows = [row[pair] for der in feeder.ders for pair in der.pairs]
        means = sparse.csr_matrix(
            (np.repeat(1 / phases, phases), rows, np.r_[0, phases.cumsum()]),
            shape=(len(phases), len(monitored)),
        )
        own: Matrix = MatrixFree.of(means) @ monitored
        return own

    def _real_form(self, reads: Any) -> Any:
        reads = reads.tocsc()[:, self.network.live]
        return sparse.hstack([reads.real, -reads.imag]).tocsr()

    def _respond(self, currents: Any, reads: Any = None) -> Floats:
        reads = self._reads if reads is None else reads
        response = np.empty((reads.shape[0], currents.shape[1]))
        for first in range(0, currents.shape[1], _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            response[:, some] = reads @ self._factors.solve(currents[:, some].toarray("F"))
        return response

    def _currents(self, branches: _Branches, va: Any) -> Any:
        amps = branches.incidence.T @ sparse.diags(branches.inverse_v.conj()) @ va.conj()
        return sparse.vstack([amps.real, amps.imag]).tocsc()

    def _jacobian(self, branches: _Branches, flat: bool) -> Any:
        """Return the real form of ``dV ↦ direct dV + mirrored conj(dV)``."""
        direct = self.network.live_admittance
        mirrored = sparse.csc_matrix(direct.shape, dtype=complex)
        if not flat:
            b, inverse = branches.incidence, branches.inverse_v
            half_slope = branches.slope_va.conj() / 2
            direct = direct - b.T @ sparse.diags(half_slope * abs(inverse) ** 2) @ b
            mirrored = (
                b.T @ sparse.diags((branches.va.conj() - half_slope) * inverse.conj() ** 2) @ b
            )
        total, difference = direct + mirrored, direct - mirrored
        return sparse.bmat([[total.real, -difference.imag], [total.imag, difference.real]]).tocsc()


def _factorise(matrix: Any, *, large: bool = True) -> Any:
    # Fewer exchanges of rows keep the factors sparser, which a large fleet's many solves repay.
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01 if large else 1.0)


def _through(
    factors: Any, transposed_factors: Any, reads: Any, inputs: Any, places: Ints
) -> MatrixFree:
    """Return ``reads @ inverse @ inputs``, each of whose products is a solve with ``factors``."""

    def product(first: Any, factors: Any, last: Any, rows: Floats) -> Floats:
        result = np.zeros((len(rows), last.shape[0]))
        for start in range(0, len(rows) if rows.any() else 0, _COLUMNS_AT_ONCE):
            some = slice(start, start + _COLUMNS_AT_ONCE)
            result[some] = (last @ factors.solve(first @ rows[some].T)).T
        return result

    return MatrixFree(
        (reads.shape[0], inputs.shape[1]),
        partial(product, inputs, factors, reads),
        partial(product, reads.T, transposed_factors, inputs.T),
        (None, places),
    )


class _Branches:
    """Each branch's injected power, its slope ``|U| dS/d|U|``, and its share of each input."""

    def __init__(self, feeder: Feeder, network: Network, volts: Complexes, flat: bool) -> None:
        others = _other_elements(feeder)
        owners = [load.pairs for load in feeder.loads] + [der.pairs for der in feeder.ders]
        owners += [pairs for pairs, _ in others.values()]
        incidence = network.across([pair for pairs in owners for pair in pairs])
        across_v = incidence @ volts
        self.incidence = incidence.tocsc()[:, network.live]
        self.inverse_v = np.divide(
            1, across_v, out=np.zeros_like(across_v), where=abs(across_v) > 1
        )
        self.va, self.slope_va, self.fixed_va = (np.zeros_like(across_v) for _ in range(3))

        ends = np.cumsum([len(pairs) for pairs in owners])
        rows = (range(end - len(pairs), end) for end, pairs in zip(ends, owners, strict=True))
        loads, suns, ders = len(feeder.loads), len(feeder.other_solar), len(feeder.ders)
        entries: list[tuple[int, int, complex]] = []
        for i, load in enumerate(feeder.loads):
            watts, vars_ = (-1000 * value / len(load.pairs) for value in (load.kw, load.kvar))
            now_w, now_var = watts * feeder.load_kw_pu[i], vars_ * feeder.load_kvar_pu[i]
            for row in next(rows):
                v = abs(across_v[row])
                share = 1 + 1j if flat else load.share(v)
                slope = (load.share(v * (1 + 1e-7)) - load.share(v)) / 1e-7
                self.va[row] = complex(now_w * share.real, now_var * share.imag)
                self.slope_va[row] = complex(now_w * slope.real, now_var * slope.imag)
                entries += [(row, i, watts * share.real), (row, loads + i, 1j * vars_ * share.imag)]
        for i, der in enumerate(feeder.ders):
            each, column = 1000 / len(der.pairs), 2 * loads + suns + i
            for row in next(rows):
                self.va[row] = each * complex(feeder.p_kw[i], feeder.q_kvar[i])
                entries += [(row, column, each), (row, column + ders, 1j * each)]
        sun = {plant.element: i for i, plant in enumerate(feeder.other_solar)}
        for element, (pairs, va) in others.items():
            for row in next(rows):
                self.va[row] = self.fixed_va[row] = va / len(pairs)
                if element in sun:
                    watts = 1000 * feeder.other_solar[sun[element]].kw / len(pairs)
                    self.fixed_va[row] -= watts * feeder.other_solar_pu[sun[element]]
                    entries.append((row, 2 * loads + sun[element], watts))
        row_of, column_of, value = zip(*entries, strict=True)
        shape = (len(across_v), 2 * loads + suns + 2 * ders)
        self.va_per_input = sparse.csc_matrix((value, (row_of, column_of)), shape, dtype=complex)


def _other_elements(feeder: Feeder) -> dict[str, tuple[tuple[Pair, ...], complex]]:
    """Return the generators that are not DERs, which count as constant power, with that power."""
    engine, others = feeder.engine, {}
    for element in (name for kind in POWER_CLASSES[1:] for name in engine.names(kind)):
        pairs = element_pairs(engine, element)
        others[element] = (pairs, -1000 * complex(*engine.dss.CktElement.TotalPowers()[:2]))
    return others


def _direction(volts: Complexes) -> Complexes:
    return volts / np.maximum(abs(volts), 1e-12)
