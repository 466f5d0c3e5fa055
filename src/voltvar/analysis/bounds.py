"""The paper's bounds on step size, depth and settling time, as plain functions.

``x`` is always the square matrix from the DERs' vars to their own voltages, in pu/kvar, so steps
come out in kvar/pu. Source: Gupta, Mehrizi-Sani, Chatzivasileiadis and Kekatos, *Scalable Optimal
Design of Incremental Volt/VAR Control using Deep Neural Networks*.
"""

from __future__ import annotations

import math

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.matrices import (
    Matrix,
    is_positive_definite,
    nested,
    quick,
    spectral_norm,
    top_eigenpair,
)

_SINGULAR = 1e-12  # an eigenvalue this far below the largest is rounding error


def _extreme_eigenvalues(x: Floats) -> tuple[float, float]:
    values = np.linalg.eigvalsh(x)
    if np.abs(x - x.T).max() > 1e-6 * np.abs(x).max() or values[0] <= _SINGULAR * values[-1]:
        raise InputError(
            "the one-phase bounds need a symmetric, positive definite X",
            remedy="Use multiphase_step_bound and multiphase_depth for any other feeder.",
        )
    return float(values[0]), float(values[-1])


def condition_number(x: Floats) -> float:
    """Return ``κ = λmax / λmin`` of a one-phase feeder.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.

    Raises:
        InputError: ``x`` is not symmetric and positive definite.
    """
    least, most = _extreme_eigenvalues(x)
    return most / least


def one_phase_step_bound(x: Floats) -> float:
    """Return ``2 / λmax(X)`` in kvar/pu. The plain rule is stable with any step below it.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.

    Raises:
        InputError: ``x`` is not symmetric and positive definite.
    """
    return 2 / _extreme_eigenvalues(x)[1]


def one_phase_best_step(x: Floats) -> float:
    """Return ``2 / (λmax + λmin)`` in kvar/pu, which minimises ``‖I − step X‖₂``.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.

    Raises:
        InputError: ``x`` is not symmetric and positive definite.
    """
    return 2 / sum(_extreme_eigenvalues(x))


def multiphase_step_bound(x: Matrix) -> float:
    """Return the bound of Proposition 2, ``λmin(X⁻¹ + X⁻ᵀ)``: below it ``‖I − step X‖₂ < 1``.

    It is in kvar/pu, and is 0 if ``X + Xᵀ`` is not positive definite, since no step qualifies.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.
    """
    x = quick(x)
    if not isinstance(x, np.ndarray):
        x, ones = nested(x), np.ones(len(x))
        if not is_positive_definite(x, 0 * ones, ones, ones):
            return 0.0
        # The inverse of X⁻¹ + X⁻ᵀ is Xᵀ (X + Xᵀ)⁻¹ X, whose largest eigenvalue is soon found.
        return 2 / top_eigenpair(x.T @ x.symmetric().inverse().matrix() @ x, 1e-6)[0]
    symmetric = np.linalg.eigvalsh(x + x.T)
    if symmetric[0] <= _SINGULAR * abs(symmetric[-1]):
        return 0.0
    inverse = np.linalg.inv(x)
    return max(float(np.linalg.eigvalsh(inverse + inverse.T)[0]), 0.0)


def contraction(x: Floats, step_kvar_per_pu: float) -> float:
    """Return ``‖I − step X‖₂``: one plain step leaves at most this share of the error."""
    return spectral_norm(np.eye(len(x)) - step_kvar_per_pu * x)


def _depth(x_norm: float, q_norm: float, tolerance_pu: float, rate: float) -> int:
    reduction = 2 * x_norm * q_norm / tolerance_pu
    if reduction <= 1:
        return 0
    return max(math.ceil(math.log(reduction) / -math.log(rate)), 1) if rate > 0 else 1


def one_phase_depth(x_norm: float, kappa: float, q_norm: float, tolerance_pu: float) -> int:
    """Return the layers that bring the voltages within ``tolerance_pu`` at the best step.

    This is Proposition 1, ``log(2‖X‖‖q̂‖/ε) / log(1 + 2/(κ−1))``. The paper goes on to replace the
    denominator by ``2/(κ−1)``, which gives slightly too few.

    Args:
        x_norm: ``‖X‖₂``, in pu/kvar.
        kappa: The `condition_number` of ``X``.
        q_norm: ``‖q̂‖₂``, the 2-norm of the ratings, in kvar.
        tolerance_pu: The paper's ε, on the 2-norm of the voltages' distance from equilibrium.
    """
    return _depth(x_norm, q_norm, tolerance_pu, (kappa - 1) / (kappa + 1))


def multiphase_depth(
    x: Floats, step_kvar_per_pu: float, kvar_max: Floats, tolerance_pu: float
) -> int:
    """Return the depth of Proposition 3, ``log(ε / (2‖X‖‖q̂‖)) / log ‖I − step X‖₂``.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.
        step_kvar_per_pu: The step μ that all DERs take.
        kvar_max: Each DER's rating, ``q̂``.
        tolerance_pu: The paper's ε, on the 2-norm of the voltages' distance from equilibrium.

    Raises:
        InputError: The step is not below `multiphase_step_bound`.
    """
    rate = contraction(x, step_kvar_per_pu)
    if rate >= 1:
        raise InputError(
            f"a step of {step_kvar_per_pu:g} kvar/pu is not a contraction, so no depth suffices",
            remedy=f"Proposition 2 needs a step between 0 and {multiphase_step_bound(x):g}.",
        )
    return _depth(spectral_norm(x), float(np.linalg.norm(kvar_max)), tolerance_pu, rate)


def settling_steps(kappa: float, tolerance: float, *, accelerated: bool = False) -> float:
    """Return the paper's estimate of the steps to a cost within ``tolerance`` of the optimum.

    It is ``−2 log₂(ε) κ``, with ``√κ`` for the accelerated rule.

    Args:
        kappa: The `condition_number` of ``X``.
        tolerance: The paper's ε, between 0 and 1.
        accelerated: Whether the rule has momentum.
    """
    return -2 * math.log2(tolerance) * (math.sqrt(kappa) if accelerated else kappa)


def curve_gain(x: Matrix, droop_pu_per_kvar: Floats) -> float:
    """Return ``‖diag(α) X‖₂`` with ``α = 1/droop``. Curves are stable if it is below 1.

    Args:
        x: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.
        droop_pu_per_kvar: Each curve's inverse slope. The gain is infinite if one is 0.
    """
    if (droop_pu_per_kvar <= 0).any():
        return math.inf
    return spectral_norm(quick(x) / droop_pu_per_kvar[:, None])
