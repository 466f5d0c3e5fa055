"""The whole numbers of steps by which the designed devices should move."""

from __future__ import annotations

import itertools

import numpy as np

from voltvar.arrays import Floats
from voltvar.design.devices.dispatch import BestDispatch

_MOST_ROUNDS = 8
_RANGE_RETRIES = 3
_RIDGES = (0.0, 0.15, 0.5)  # of the price: quadratic stand-ins for a price on each step


def best_moves(dispatch: BestDispatch, down: Floats, up: Floats, price: float) -> Floats:
    """Return the moves that minimise the objective plus ``price`` for each step.

    The objective is quadratic until a group of DERs or a voltage meets its limit. Each round
    minimises that quadratic over whole numbers, and takes the result if the objective agrees.
    """

    def total(moves: Floats) -> float:
        return dispatch.value(moves) + price * float(abs(moves).sum())

    moves = np.zeros(len(up))
    best, reach = total(moves), float(np.max(up - down))
    for _ in range(_MOST_ROUNDS):
        shape = dispatch.curvature(moves)
        slope = shape.gradients.mean(axis=0) - 2 * shape.hessian @ moves
        range_slope, range_hessian = dispatch.range_terms(moves, shape.v_per_step)
        slope, hessian = slope + range_slope, shape.hessian + range_hessian
        for attempt in itertools.count():
            low, high = np.maximum(down, moves - reach), np.minimum(up, moves + reach)
            trial = _whole_minimum(hessian, slope, price, low, high, moves)
            if np.array_equal(trial, moves):
                return moves
            if (value := total(trial)) < best:
                break
            # The trial may have failed on voltages that are not yet outside. Hold them next time.
            range_slope, range_hessian = dispatch.range_terms(trial, shape.v_per_step)
            if attempt < _RANGE_RETRIES and range_hessian.any():
                slope, hessian = slope + range_slope, hessian + range_hessian
            else:
                reach = abs(trial - moves).max() // 2
        moves, best = trial, value
    return moves


def _whole_minimum(
    hessian: Floats, slope: Floats, price: float, low: Floats, high: Floats, present: Floats
) -> Floats:
    """Return whole numbers in a box with a low ``mᵀ hessian m + slope · m + price Σ|m|``."""

    def values(rows: Floats) -> Floats:
        values: Floats = ((rows @ hessian + slope) * rows + price * abs(rows)).sum(axis=-1)
        return values

    count = len(slope)
    single = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    first, second = np.triu_indices(len(single), 1)
    # Two at once, since a step upstream often pays only with the opposite step downstream.
    changes = single[first] + single[second]
    least = 1e-9 * hessian.diagonal().max() + 1e-300
    ridged = (hessian + (share * price + least) * np.eye(count) for share in _RIDGES)
    found = []
    for moves in (present, *(_rounded_in_turn(each, slope, low, high) for each in ridged)):
        while True:
            near = np.clip(moves + changes, low, high)
            scores = values(near)
            if scores.min() >= values(moves) - least:
                break
            moves = near[scores.argmin()]
        found.append(moves)
    best: Floats = found[int(values(np.array(found)).argmin())]
    return best


def _rounded_in_turn(hessian: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """Round one device at a time, and let the others make up for it.

    One that wants to go past its last step is first. Then the strongest, such as a substation's.
    """
    moves, free = np.zeros(len(slope)), np.ones(len(slope), dtype=bool)
    while free.any():
        pull = slope[free] / 2 + hessian[np.ix_(free, ~free)] @ moves[~free]
        moves[free] = -np.linalg.solve(hessian[np.ix_(free, free)], pull)
        beyond = np.where(free, abs(moves - np.clip(moves, low, high)), 0)
        chosen = (beyond if beyond.any() else np.where(free, hessian.diagonal(), -np.inf)).argmax()
        moves[chosen], free[chosen] = (
            np.clip(moves[chosen].round(), low[chosen], high[chosen]),
            False,
        )
    return moves
