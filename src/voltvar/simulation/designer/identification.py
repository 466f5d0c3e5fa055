"""How far the vars' real effect on the voltages is from the model's, by closed-loop data.

The vars answer the voltage, so a regression of one on the other is biased by whatever the load was
already doing. This is the prediction-error method instead: a filter is fitted with the rest, and
leaves only the part of the load that nothing foretold. A step's vars were chosen a step before, and
cannot depend on that part. Loads jump, so the errors are taken to be Student's t.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats, Ints

#: How many steps the filter looks back.
ORDER = 4
#: Where the filter starts: at differences of the voltages, and at differences of those.
_STARTS = ((1.0, 0.0, 0.0, 0.0), (2.0, -1.0, 0.0, 0.0))
_FAR_OFF = 0.3  # a change in the first pattern that halves the trust in the model
_FREEDOM = 3.0  # of Student's t
#: What a linear model leaves out repeats from row to row and does not average away. So against the
#: model, a window weighs only as much as this many independent rows.
_INDEPENDENT_ROWS = 4.0
#: Until a large change has been fitted it looks like error, so the model counts for less at first.
_MODEL_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1.0, 1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Estimate:
    change: Floats  # outputs × inputs
    #: By how much the logarithm of the likelihood beats that of no change, with its own filter.
    evidence: float
    #: The filtered inputs' second moments: where the data could tell.
    excitation: Floats


@dataclass(frozen=True)
class _Fit:
    change: Floats
    log_likelihood: float
    excitation: Floats


def estimate_change(
    outputs: Floats, inputs: Floats, others: Floats, rows: Ints, resolution: Floats
) -> Estimate:
    """Fit ``outputs = inputs @ change.T + a linear function of others + a filtered error``.

    Args:
        outputs: Steps × quantities, as are the next two.
        inputs: Scaled so that each entry of ``change`` is of the order of 1 at most. The main
            pattern comes first.
        others: Measured causes whose effect is of no interest.
        rows: The steps to fit. The `ORDER` rows before each are the steps before it.
        resolution: The least error of each output.
    """
    series = np.hstack([outputs, inputs, others])
    series = series - series[rows].mean(axis=0)
    past = np.array([series[rows - lag] for lag in range(ORDER + 1)])

    def best(free: bool) -> _Fit:
        fits = (_fit(past, np.array(start), resolution, free) for start in _STARTS)
        return max(fits, key=lambda fit: fit.log_likelihood)

    changed, unchanged = best(True), best(False)
    evidence = changed.log_likelihood - unchanged.log_likelihood
    return Estimate(changed.change, evidence, changed.excitation)


def _fit(past: Floats, taps: Floats, resolution: Floats, free: bool) -> _Fit:
    """Fit the change, the weights and the filter in turn. ``past`` is lags × rows × series."""
    size, count = len(resolution), past.shape[1]
    weights, change = np.ones(count), np.zeros((size, size))
    scatter = None
    for model_weight in _MODEL_WEIGHTS:
        filtered = past[0] - np.tensordot(taps, past[1:], 1)
        filtered -= weights @ filtered / weights.sum()
        moments = filtered.T @ (weights[:, None] * filtered)
        own, rest = slice(0, 2 * size), slice(2 * size, None)
        by_others = np.linalg.pinv(moments[rest, rest], 1e-9, hermitian=True) @ moments[rest, own]
        left = moments[own, own] - moments[own, rest] @ by_others
        if free:
            if scatter is None:
                scatter = left[:size, :size] / count + np.diag(resolution**2)
            # A model that has proved far off in its main pattern is trusted less in all.
            trust = model_weight / (1 + (change[0, 0] / _FAR_OFF) ** 2)
            doubted = trust * count / _INDEPENDENT_ROWS * scatter
            change = _posterior_mean(left[:size, size:], left[size:, size:], doubted)
        to_error = np.vstack([np.eye(size), -change.T])
        to_error = np.vstack([to_error, -by_others @ to_error])
        errors = filtered @ to_error
        scatter = errors.T @ (weights[:, None] * errors) / weights.sum() + np.diag(resolution**2)
        whiten = np.linalg.inv(np.linalg.cholesky(scatter)).T
        distance = np.square(errors @ whiten).sum(axis=1)
        weights = (_FREEDOM + size) / (_FREEDOM + distance)
        lagged = past @ (to_error @ whiten)
        lagged -= (weights @ lagged / weights.sum())[:, None]
        lagged = (lagged * np.sqrt(weights)[:, None]).reshape(ORDER + 1, -1)
        products = lagged @ lagged.T
        taps = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-14)[0]
    spread = (_FREEDOM + size) / 2 * np.log1p(distance / _FREEDOM).sum()
    return _Fit(change, count * np.log(whiten.diagonal()).sum() - spread, left[size:, size:])


def _posterior_mean(cross: Floats, excitation: Floats, scatter: Floats) -> Floats:
    """Return the regression under a standard normal prior, which is 0 where the data are mute."""
    (noise, outputs), (signal, inputs) = np.linalg.eigh(scatter), np.linalg.eigh(excitation)
    ridge = np.maximum(signal, 0.0) + noise[:, None]
    change: Floats = outputs @ (outputs.T @ cross @ inputs / ridge) @ inputs.T
    return change
