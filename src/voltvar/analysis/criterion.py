"""A sufficient condition for stability, from a sweep over frequency.

Each rule is a linear filter around a nonlinearity with slopes between 0 and 1. With
``f = (1 + β) z⁻¹ − β z⁻²`` and a delay ``d``, the loop is
``M(z) = diag(own) + diag(row) X diag(column)``:

    rule         own                      row      column
    incremental  droop + (1 − f) / step   f z⁻ᵈ    1
    curve        droop                    z⁻ᵈ      lag z⁻¹ / (1 − (1 − lag) z⁻¹)

The setpoints converge from any start, in any scenario, if the Hermitian part of ``(1 − ρ z) M(z)``
is positive definite on the unit circle. ``ρ = 0`` is the circle criterion. Any ``ρ`` below 1 is a
Zames–Falb multiplier, which is allowed since the nonlinearity is static and monotone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import cpotrf, zpotrf

from voltvar.arrays import Bools, Complexes, Floats, Ints
from voltvar.matrices import Matrix, is_positive_definite, nested, quick, rough
from voltvar.rules import DerRule, Parameters
from voltvar.rules.registry import rule_type

MULTIPLIERS = (0.5, 0.0, 0.7, 0.3, 0.85)  # the likeliest first
_BETWEEN_POINTS = 1.01  # gain margin that covers the gaps in the sweep
_LARGE = 200  # DERs, from which each frequency takes noticeable time
_NEAR_ONE = 0.1  # the angle below which the matrix is nearly singular
_MOST_DELAY_STEPS = 50  # a longer delay needs too fine a sweep


@dataclass(frozen=True)
class Loop:
    """What the stability of a fleet depends on. Each array has one value for each DER."""

    x: Matrix
    is_curve: Bools
    droop_pu_per_kvar: Floats
    step_kvar_per_pu: Floats
    beta: Floats
    lag: Floats
    delay_steps: Ints

    @classmethod
    def of(cls, x_der: Matrix, rules: Sequence[DerRule], step_s: float) -> Loop:
        """Return the loop of ``rules``, each of which is of the family proximal or curve."""
        p = Parameters(rules, step_s)
        is_curve = np.array([rule_type(rule.rule).family == "curve" for rule in rules])
        steps = np.where(is_curve, 1.0, np.maximum(p.step_kvar_per_pu, 1e-30))
        delays = np.array([rule.delay_steps for rule in rules])
        return cls(quick(x_der), is_curve, p.droop_pu_per_kvar, steps, p.beta_max, p.lag, delays)

    def factors(self, angle: float) -> tuple[Complexes, Complexes, Complexes]:
        """Return ``own``, ``row`` and ``column`` at ``z = exp(j angle)``."""
        back = np.exp(-1j * angle)
        f = np.where(self.is_curve, 1.0, back * (1 + self.beta - self.beta * back))
        column = np.where(self.is_curve, self.lag * back / (1 - (1 - self.lag) * back), 1.0)
        own = self.droop_pu_per_kvar + (1 - f) / self.step_kvar_per_pu
        return own, f * back**self.delay_steps, column

    def angles(self) -> Floats:
        """Return the sweep, from the highest frequency down, since that is where most fail."""
        points = 48 if len(self.x) <= _LARGE else 16
        even = np.linspace(np.pi, 0, points * (1 + int(self.delay_steps.max())), endpoint=False)
        return np.concatenate([even, np.geomspace(even[-1], 1e-4, points // 2)[1:], [0.0]])

    def key_angles(self) -> Floats:
        """Return a few frequencies at which to search. Only the whole sweep is a proof."""
        delay = int(self.delay_steps.max())
        if len(self.x) > _LARGE and not delay:
            return np.array([np.pi, np.pi / 8])
        return np.geomspace(np.pi, 0.08 / (1 + delay), 7 + 4 * min(delay, 4))

    def holds_at(self, angle: float, multiplier: float, gain: float) -> bool:
        """Return whether the condition holds at one frequency, with ``X`` times ``gain``."""
        own, row, column = self.factors(angle)
        weight = 1 - multiplier * np.exp(1j * angle)
        if not isinstance(self.x, np.ndarray):
            # The rough form's error is allowed for too, and only near z = 1 could that matter.
            x = rough(self.x) if angle > _NEAR_ONE else nested(self.x)
            return is_positive_definite(x, 2 * (weight * own).real, gain * weight * row, column)
        # Scaling to a diagonal near 1 keeps the test exact when the DERs differ in size.
        scale = 1 / np.sqrt(np.abs(own) + np.abs(self.x.diagonal()) + 1e-300)
        # Single precision halves the time. Only near z = 1 are eigenvalues as small as its slack.
        single = len(own) > _LARGE and angle > _NEAR_ONE
        kind, factorise, slack = (
            (np.complex64, cpotrf, 1e-4) if single else (complex, zpotrf, 1e-12)
        )
        left, right = (gain * weight * row * scale).astype(kind), (column * scale).astype(kind)
        matrix = np.outer(left, right)
        matrix *= self.x
        matrix += matrix.conj().T
        matrix[np.diag_indices(len(own))] += 2 * (weight * own).real * scale**2 - slack
        return bool(factorise(matrix.T, lower=True, overwrite_a=True, clean=False)[1] == 0)


def obstacle_to_proof(rules: Sequence[DerRule]) -> str | None:
    """Return why the frequency criterion does not describe ``rules``, or None if it does."""
    for rule in rules:
        if rule_type(rule.rule).family == "custom":
            return f"the law of '{rule.rule}' is not known"
        if rule.update_steps > 1:
            return f"{rule.name} does not update at every step"
        if rule.restart and rule.beta_max > 0:
            return f"{rule.name} restarts its momentum"
    return None


def is_proven(loop: Loop, gain: float = _BETWEEN_POINTS, sweep: Floats | None = None) -> bool:
    """Return whether some multiplier proves ``loop`` stable, with ``X`` times ``gain``."""
    if loop.delay_steps.max() > _MOST_DELAY_STEPS or (loop.beta >= 1).any():
        return False
    angles = (loop.angles() if sweep is None else sweep).tolist()
    for multiplier in MULTIPLIERS:
        failed = next((a for a in angles if not loop.holds_at(a, multiplier, gain)), None)
        if failed is None:
            return True
        angles.remove(failed)
        angles.insert(0, failed)  # the next multiplier most likely fails there too
    return False
