"""Where the rules settle in the linear model, and how that point moves with their settings.

Every analysed law settles on its curve, ``q = clip(−shrink(v − v_ref, deadband) / droop)``, so
the equilibrium depends on four settings and on no step size, momentum or lag.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltvar.analysis.splitting import Law, Splitting
from voltvar.arrays import Bools, Floats
from voltvar.errors import RunError
from voltvar.matrices import Matrix, quick
from voltvar.rules import DerRule, clip, shrink
from voltvar.rules.registry import rule_type

MOST_DENSE_DERS = 100  # beyond this, a factorisation for each scenario costs more than iterating
_SLACK_PU = 1e-11
_BLOCK_TRIES = 3
_MOST_SIDE_CHANGES = 200
_MOST_SPLITTING_STEPS = 20_000


class Curves(NamedTuple):
    """One value for each DER. ``q_max_kvar`` may also be scenarios × DERs."""

    v_ref_pu: Floats
    deadband_pu: Floats
    droop_pu_per_kvar: Floats
    q_max_kvar: Floats


def curves_of(rules: Sequence[DerRule]) -> Curves:
    """Return the curves that ``rules`` settle on. One that never reads its voltage has none."""
    columns = [np.array([getattr(r, name) for r in rules], dtype=float) for name in Curves._fields]
    kinds = (rule_type(rule.rule) for rule in rules)
    columns[-1] *= [kind.family != "off" and kind.reads_voltage for kind in kinds]
    return Curves(*columns)


class EquilibriumSolver:
    """Finds equilibria on one feeder. Each solve starts from the last one of the same shape.

    On a one-phase feeder an equilibrium is the minimiser of the paper's inner problem,
    ``½ qᵀ(X + droop) q + qᵀ(v0 − v_ref) + deadbandᵀ|q|`` within ``±q_max``.

    Args:
        x_der: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.
        tolerance: Of the voltages, relative to the largest ``|v_ref − v0|``. Up to 100 DERs the
            solves are exact instead.
    """

    def __init__(self, x_der: Matrix, tolerance: float = 1e-9) -> None:
        self.x = x = quick(x_der)
        self.tolerance = tolerance
        self._small = x if isinstance(x, np.ndarray) and len(x) <= MOST_DENSE_DERS else None
        largest = np.abs(x if isinstance(x, np.ndarray) else x.diagonal()).max()
        # Integrators on the same terminals would otherwise share their vars in no definite way.
        self._least_droop = 1e-10 * largest + 1e-300
        self._splitting = Splitting(x, tolerance)
        #: ``x``, in the quickest form that the tolerance allows.
        self.working_x = self._splitting.x
        self._last_q: Floats = np.empty(0)
        self._last_adjoint: Floats = np.empty(0)
        self._last_absorbing: Bools = np.empty(0, dtype=bool)

    def another(self) -> EquilibriumSolver:
        """Return a solver for other scenarios, which shares this one's factorisation."""
        return copy.copy(self)

    def solve(
        self, curves: Curves, v0_der: Floats, absorb_max_kvar: Floats | None = None
    ) -> Floats:
        """Return the equilibrium setpoints in kvar, scenarios × DERs.

        Args:
            curves: What each DER settles on.
            v0_der: Scenarios × DERs: their own voltages with no vars, in pu.
            absorb_max_kvar: The most that each absorbs, if that is not its ``q_max_kvar``.

        Raises:
            RunError: None was found. There is one if ``X + Xᵀ + 2 droop`` is positive definite.
        """
        limit = np.broadcast_to(curves.q_max_kvar, v0_der.shape)
        if absorb_max_kvar is not None and (absorb_max_kvar != limit).any():
            return self._solve_unequal(curves, v0_der, absorb_max_kvar)
        droop = np.maximum(curves.droop_pu_per_kvar, self._least_droop)
        deadband, drive = curves.deadband_pu, curves.v_ref_pu - v0_der
        q = self._last_q.copy() if self._last_q.shape == drive.shape else np.zeros(drive.shape)
        rows = np.arange(len(q))
        if self._small is not None:
            rows = rows[~self._pivot(self._small, deadband, droop, limit, drive, q)]
        if len(rows):
            q[rows] = self._iterate(Law(deadband, droop, limit[rows]), drive[rows], q[rows])
        self._last_q = q
        return q

    def adjoint(self, droop_pu_per_kvar: Floats, sloped: Bools, gradient: Floats) -> Floats:
        """Solve ``(X + droop)ᵀ λ = gradient`` among each scenario's ``sloped`` DERs, else 0.

        ``sloped``, ``gradient`` and the result are scenarios × DERs. With a cost's gradient by the
        kvar, ``λ`` is its gradient by ``v_ref``.
        """
        droop = np.maximum(droop_pu_per_kvar, self._least_droop)
        gradient = gradient * sloped
        if self._small is not None:
            return _solve_among((self._small + np.diag(droop)).T, sloped, gradient)
        known = self._last_adjoint.shape == gradient.shape
        self._last_adjoint, _ = self._splitting.solve(
            Law(np.zeros(len(droop)), droop, np.where(sloped, np.inf, 0.0)),
            gradient,
            self._last_adjoint * sloped if known else np.zeros(gradient.shape),
            tolerance=100 * self.tolerance,  # a gradient need not be as exact as a value
            most_steps=_MOST_SPLITTING_STEPS // 10,
            transposed=True,
        )
        return self._last_adjoint

    def _solve_unequal(self, curves: Curves, v0_der: Floats, absorb: Floats) -> Floats:
        """Give each DER the limit of the side that it works on, until none changes sides."""
        inject, drive = curves.q_max_kvar, curves.v_ref_pu - v0_der
        absorbing = self._last_absorbing if self._last_absorbing.shape == drive.shape else drive < 0
        for count in range(_MOST_SIDE_CHANGES):
            self._last_absorbing, limit = absorbing, np.where(absorbing, absorb, inject)
            q = self.solve(curves._replace(q_max_kvar=limit), v0_der)
            side = q if limit.all() else np.where(limit > 0, q, drive - q @ self.x.T)
            right = np.where(side < 0, absorb, inject)
            wrong = (right != limit) & (side != 0) & (np.abs(q) >= np.minimum(limit, right))
            if not wrong.any():
                break
            if count > 3 * _BLOCK_TRIES:  # one at a time, as in `_pivot`
                wrong &= wrong.cumsum(axis=1) == 1
            absorbing = absorbing ^ wrong
        return np.clip(q, -absorb, inject)

    def _pivot(
        self, x: Floats, deadband: Floats, droop: Floats, limit: Floats, drive: Floats, q: Floats
    ) -> Bools:
        """Improve ``q`` in place by Newton steps on the sets. Return which scenarios are solved.

        A DER's piece is 0 when idle, ±1 on a slope and ±2 when saturated. Each one that is on
        the wrong piece moves to the next. Where that stops helping, only the last moves, which
        cannot cycle (the block principal pivoting of Júdice and Pires).
        """
        matrix = x + np.diag(droop)
        step = 1 / np.maximum(np.abs(matrix.diagonal()), self._least_droop)
        trial = shrink(q + step * (drive - q @ matrix.T), step * deadband)
        piece = np.sign(trial) * (1 + (np.abs(trial) >= limit))
        rows = np.arange(len(q))
        fewest, tries = np.full(len(q), np.inf), np.zeros(len(q))
        for _ in range(20 + 4 * len(matrix)):
            side, sloped, saturated = np.sign(piece), np.abs(piece) == 1, np.abs(piece) == 2
            held = side * limit * saturated
            try:
                needed = (drive - side * deadband - held @ matrix.T) * sloped
                new = held + _solve_among(matrix, sloped, needed)
            except np.linalg.LinAlgError:
                break
            q[rows] = clip(new, limit)
            pull = drive - new @ matrix.T
            wanted = np.where(np.abs(new) > limit, 2 * np.sign(new), piece)
            wanted[sloped & (side * new < 0) & (deadband > 0)] = 0
            freed = np.where(saturated, deadband - side * pull, np.abs(pull) - deadband) > _SLACK_PU
            wanted = np.where(freed & ~sloped, np.where(saturated, side, np.sign(pull)), wanted)
            wrong = (wanted != piece) & (sloped | (limit > 0))
            count = wrong.sum(axis=1)
            tries = np.where(count < fewest, 0, tries + 1)
            fewest = np.minimum(fewest, count)
            wrong &= (tries < _BLOCK_TRIES)[:, None] | (wrong.cumsum(axis=1) == count[:, None])
            left = count > 0
            piece = np.where(wrong, wanted, piece)[left]
            rows, limit, drive = rows[left], limit[left], drive[left]
            fewest, tries = fewest[left], tries[left]
            if not len(rows):
                break
        solved = np.ones(len(q), dtype=bool)
        solved[rows] = False
        return solved

    def _iterate(self, law: Law, drive: Floats, start: Floats) -> Floats:
        q, converged = self._splitting.solve(
            law, drive, start, tolerance=self.tolerance, most_steps=_MOST_SPLITTING_STEPS
        )
        if not converged:
            raise RunError(
                "no equilibrium was found: the rules have too little droop for this feeder's X",
                remedy="Check the signs in X, or give the rules more droop.",
            )
        return q


def _solve_among(matrix: Floats, among: Bools, right: Floats) -> Floats:
    """Solve each scenario's principal subsystem. ``right`` is 0 outside ``among``."""
    systems = matrix * among[:, :, None]
    diagonal = np.arange(len(matrix))
    systems[:, diagonal, diagonal] += ~among
    solution: Floats = np.linalg.solve(systems, right[..., None])[..., 0] * among
    return solution
