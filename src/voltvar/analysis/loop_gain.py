"""How strongly the DERs' vars move their own voltages, counting the watts that they displace."""

from __future__ import annotations

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.matrices import Matrix, quick, spectral_norm

#: A rise in gain that only stronger sun could bring is left to the gain margin, up to this.
_WITHIN_MARGIN = 1.1


def displaces_watts(problem: Problem) -> bool:
    """Return whether some DER's vars can displace its watts in some scenario."""
    power = problem.power
    return power is not None and bool(power.steepest_displacement(power.available_kw).any())


def full_sun_gain(problem: Problem) -> Matrix | None:
    """Return ``X + R dP/dQ`` at its largest, or None if no vars ever displace watts.

    It is written as ``X + √D R √D``. ``R D`` has the same eigenvalues, but is lopsided where
    neighbours differ in ``D``, and the bounds would take that for a lack of damping.
    """
    power = problem.power
    if power is None:
        return None
    root = np.sqrt(power.steepest_displacement(power.full_sun_kw))
    return quick(problem.x_der + power.r_der * root * root[:, None]) if root.any() else None


def loop_gain(problem: Problem) -> Matrix:
    """Return the matrix that steps and slopes have to be stable for. It may be ``x_der`` itself."""
    gain = full_sun_gain(problem)
    if gain is None:
        return problem.x_der
    if displaces_watts(problem):
        return gain
    small = spectral_norm(gain) < _WITHIN_MARGIN * spectral_norm(quick(problem.x_der))
    return problem.x_der if small else gain
