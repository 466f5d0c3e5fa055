"""A correction to the model's sensitivities, as far as the telemetry supports one.

The corrected matrix is ``X (I + moves · change · readsᵀ)``: it acts on the patterns of vars that
move the voltages most. Those carry an error in any line that many DERs share, and decide stability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from voltvar.analysis.problem import Problem
from voltvar.arrays import Floats, Ints
from voltvar.matrices import Matrix, is_large, plus_low_rank
from voltvar.simulation.designer.history import Window
from voltvar.simulation.designer.identification import ORDER, estimate_change

_MOST_PATTERNS, _MOST_LARGE_PATTERNS, _MOST_SOLAR_PATTERNS = 32, 10, 12
_WEAKEST_PATTERN = 1e-4  # of the strongest
_RESOLUTION_PU = 1e-5  # about what a power flow's tolerance leaves
_ROWS_PER_TERM = 3
#: A right model differs from the feeder by less, since X varies with the load and the sun.
LEAST_CHANGE = 0.1
_LEAST_EVIDENCE = 20.0
_RINGING_STEPS, _LARGE_SHARE = 16, 0.2  # around a cut, and of the largest move there
_LEAST_RINGING_RATIO = 1.3
_LEAST_SHARE = 0.08  # of the model's sensitivity that any pattern keeps


@dataclass(frozen=True)
class Correction:
    moves: Floats  # DERs × patterns
    reads: Floats  # DERs × patterns; ``reads.T @ moves`` is the identity
    change: Floats  # patterns × patterns

    def applied(self, x: Matrix) -> Matrix:
        """Return a matrix of sensitivities to the DERs' vars, corrected."""
        return plus_low_rank(x, x @ (self.moves @ self.change), self.reads)

    def ratios(self, x_der: Matrix) -> Floats:
        """Return each DER's corrected effect on its own voltage, over the model's."""
        added = ((x_der @ (self.moves @ self.change)) * self.reads).sum(axis=1)
        own = x_der.diagonal()
        ratios: Floats = 1 + added / np.where(own > 0, own, np.inf)
        return ratios


def corrected(problem: Problem, correction: Correction, q_kvar: Floats | None) -> Problem:
    """Return the problem with corrected sensitivities.

    If its scenarios were measured under ``q_kvar``, they still give the measured voltages there.
    """
    extra_kvar = np.zeros(problem.v0_der.shape)
    if q_kvar is not None:
        extra_kvar = q_kvar @ correction.reads @ (correction.moves @ correction.change).T
    if unbalance := problem.unbalance:
        base = unbalance.base - extra_kvar @ unbalance.x.T
        unbalance = replace(unbalance, x=correction.applied(unbalance.x), base=base)
    return replace(
        problem,
        x=correction.applied(problem.x),
        v0=problem.v0 - extra_kvar @ problem.x.T,
        x_der=correction.applied(problem.x_der),
        v0_der=problem.v0_der - extra_kvar @ problem.x_der.T,
        unbalance=unbalance,
    )


def learn_correction(
    x_der: Matrix, window: Window, v_der_pu: Floats, known: Correction | None, since_step: int = 0
) -> Correction | None:
    """Return the correction that a window supports, or ``known`` if it shows nothing new.

    Args:
        x_der: The model's sensitivities of the DERs' own voltages.
        window: What was measured. Only runs of consecutive steps at one tap position count.
        v_der_pu: The DERs' metered voltages in its rows.
        known: The correction so far. None stands for the model as it is, here and in the result.
        since_step: Earlier rows are of a feeder that has changed since.
    """
    rows = _usable_rows(window, since_step)
    if len(rows) < 4 * ORDER or not np.ptp(window.q_kvar[rows], axis=0).any():
        return known
    solar = _solar_terms(window.p_kw, len(rows) // (2 * _ROWS_PER_TERM))
    before = known or _no_change(x_der)
    moves, reads, size = before.moves, before.reads, len(before.change)
    if not size or len(rows) < _ROWS_PER_TERM * (size + solar.shape[1]):
        return known
    # In these coordinates the model's X is the identity, and a change is a share of it.
    model = moves.T @ (x_der @ moves)
    inputs = window.q_kvar @ reads
    outputs = np.linalg.solve(model, (v_der_pu @ moves).T).T - inputs - inputs @ before.change.T
    # The weaker a pattern, the more local it is, and the less one wrong line is likely to move it.
    strength = np.linalg.norm(reads, axis=0)
    doubt = np.sqrt(strength / strength.max())
    found = estimate_change(
        outputs / doubt, inputs * doubt, solar, rows, _RESOLUTION_PU / strength / doubt
    )
    step = doubt[:, None] * found.change * doubt
    excitation = found.excitation / doubt[:, None] / doubt

    def felt(change: Floats) -> float:
        total = np.trace(change @ excitation @ change.T)
        return float(np.sqrt(max(total, 0.0) / max(np.trace(excitation), 1e-300)))

    if found.evidence < _LEAST_EVIDENCE + size**2:
        return known
    change = before.change + step
    if felt(step) < LEAST_CHANGE * (1.0 if known is None else 0.3):
        return known
    if known and np.linalg.norm(change, 2) < 2 * LEAST_CHANGE and felt(change) < LEAST_CHANGE:
        return None
    return replace(before, change=_kept_positive(change, model))


def ringing_ratio(
    x_der: Matrix, window: Window, v_der_pu: Floats, known: Correction | None, cut_step: int
) -> float | None:
    """Return how many times the known sensitivity the ringing at a guard's cut shows, if more.

    One burst that dies away can be read as a load's doing. But the guards have found that the vars
    were its cause, so its largest moves give the sensitivity directly.
    """
    near = np.abs(window.steps[1:] - cut_step) <= _RINGING_STEPS
    rows = np.flatnonzero(near & (np.diff(window.steps) == 1))
    dq, dv = (values[rows + 1] - values[rows] for values in (window.q_kvar, v_der_pu))
    x = known.applied(x_der) if known else x_der
    expected, seen = ((dq @ x.T) * dq).sum(axis=1), (dv * dq).sum(axis=1)
    large = expected > _LARGE_SHARE**2 * expected.max(initial=0.0)
    if large.sum() < 2:
        return None
    ratios = seen[large] / expected[large]
    ratio = float(np.median(ratios))
    agree = np.median(np.abs(ratios - ratio)) <= 2 * LEAST_CHANGE * ratio
    return ratio if agree and ratio >= _LEAST_RINGING_RATIO else None


def learn_after_ringing(
    x_der: Matrix,
    window: Window,
    v_der_pu: Floats,
    known: Correction | None,
    cut_step: int,
    ratio: float,
) -> Correction | None:
    """Return the correction for a feeder whose `ringing_ratio` at ``cut_step`` showed a change.

    Ringing shows only one pattern, so all are scaled alike, unless the rows since then say more.
    """
    found = learn_correction(x_der, window, v_der_pu, known, cut_step)
    if found is not known:
        return found
    before = known or _no_change(x_der)
    whole = np.eye(len(before.change))
    scaled = replace(before, change=ratio * (whole + before.change) - whole)
    # The rows may have nothing against the old correction because it is right.
    refuted = learn_correction(x_der, window, v_der_pu, scaled, cut_step) is not scaled
    return known if refuted else scaled


def _usable_rows(window: Window, since_step: int) -> Ints:
    follows = (np.diff(window.steps) == 1) & ~np.diff(window.positions, axis=0).any(axis=1)
    breaks = np.cumsum(np.append(True, ~follows))
    rows = np.arange(ORDER, len(breaks))
    usable = (breaks[rows] == breaks[rows - ORDER]) & (window.steps[rows] >= since_step)
    return ORDER + np.flatnonzero(usable)


def _no_change(x_der: Matrix) -> Correction:
    values, vectors = _strongest(x_der)
    kept = values > _WEAKEST_PATTERN * max(values.max(), 0.0)
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return Correction(vectors / root, vectors * root, np.zeros((kept.sum(), kept.sum())))


def _strongest(x_der: Matrix) -> tuple[Floats, Floats]:
    """Return the leading eigenvalues and vectors of X's symmetric part, by subspace iteration."""
    most = _MOST_LARGE_PATTERNS if is_large(len(x_der)) else _MOST_PATTERNS
    basis = np.random.default_rng(0).normal(size=(len(x_der), min(2 * most, len(x_der))))
    for _ in range(3):
        basis = np.linalg.qr(x_der @ basis + (basis.T @ x_der).T)[0]
    small = basis.T @ (x_der @ basis)
    values, vectors = np.linalg.eigh((small + small.T) / 2)
    return values[::-1][:most], (basis @ vectors)[:, ::-1][:, :most]


def _solar_terms(p_kw: Floats, most: int) -> Floats:
    """Return the main patterns of the DERs' watts, and the square that power flow adds."""
    p_kw = p_kw - p_kw.mean(axis=0)
    count = min(_MOST_SOLAR_PATTERNS, most)
    if p_kw.shape[1] > 10 * count:
        p_kw = p_kw @ np.random.default_rng(0).normal(size=(p_kw.shape[1], 10 * count))
    patterns, sizes, _ = np.linalg.svd(p_kw, full_matrices=False)
    patterns = patterns[:, sizes > 1e-6 * max(sizes[0], 1.0)][:, :count]
    terms: Floats = np.hstack([patterns, np.sqrt(len(p_kw)) * patterns[:, :1] * patterns[:, :3]])
    return terms


def _kept_positive(change: Floats, model: Floats) -> Floats:
    """Return the change, eased so that vars still raise the voltage in every pattern."""
    total = model + model @ change
    values, vectors = np.linalg.eigh((total + total.T) / 2)
    lacking = vectors * np.maximum(_LEAST_SHARE - values, 0.0) @ vectors.T
    eased: Floats = change + np.linalg.solve(model, lacking)
    return eased
