"""The objective as a function of the devices' moves, when the vars then do their best.

Vars matter to a tap only through a few of their sums. So a large fleet is gathered into groups
that act alike, and the work here is a few products with ``X`` whatever the number of DERs.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from voltvar.analysis.equilibrium import Curves, EquilibriumSolver
from voltvar.analysis.problem import Problem, var_range
from voltvar.arrays import Bools, Floats
from voltvar.design.devices.excursions import Excursions
from voltvar.design.prices import Prices
from voltvar.design.weights import node_weights
from voltvar.study.design_options import DesignOptions

MOST_GROUPS = 40
_RIDGE = 1e-4  # of each group's own curvature: local rules cannot use the faintest differences
_CURVATURE_ROWS = 48


@dataclass(frozen=True)
class Curvature:
    """How the objective and the vars change with further moves, as a mean over the scenarios."""

    gradients: Floats  # scenarios × moves
    hessian: Floats  # the objective changes by ``gradient · d + dᵀ hessian d``
    kvar_per_step: Floats  # DERs × moves
    v_per_step: Floats  # monitored × moves, once the vars have answered


class BestDispatch:
    """Minimises the cost with the price of losses, in each scenario, for given moves.

    The moves also answer for the voltages that are then out of range.

    Args:
        problem: The scenarios, with their devices.
        options: The objective's weights.
        steps_per_move: Devices × moves: how far each device goes for one step of each move.
        free: The DERs whose vars are chosen.
        held_kvar: Scenarios × DERs: the vars of the others.
    """

    def __init__(
        self,
        problem: Problem,
        options: DesignOptions,
        steps_per_move: Floats,
        free: Bools,
        held_kvar: Floats,
    ) -> None:
        assert problem.devices is not None
        weights = options.objective.deviation_weight * node_weights(problem, options)
        error_pu = problem.v0 + held_kvar @ problem.x.T - options.target_pu
        v_per_move = problem.devices.v_per_step @ steps_per_move
        self._kvar = kvar = _groups(problem, free, np.vstack([v_per_move.T, error_pu.mean(axis=0)]))
        count = self._count = len(kvar)
        # The variables are each group's share of its rating, and then the moves.
        effects = self._effects = np.vstack([kvar @ problem.x.T, v_per_move.T])
        self._v0_pu, prices = error_pu + options.target_pu, Prices.of(problem, options)
        self._excursions = Excursions(problem.devices.range_pu, prices.out_of_range)
        self._hessian = (effects * weights) @ effects.T
        self._slopes = 2 * (error_pu * weights) @ effects.T
        if (losses := problem.losses) is not None:
            price = prices.per_loss_kw
            curved, crossed = kvar @ losses.hessian, steps_per_move.T @ losses.slopes_per_step
            between = crossed @ kvar.T / 2
            among_moves = steps_per_move.T @ losses.step_hessian @ steps_per_move
            self._hessian += price * np.block(
                [[curved @ kvar.T, between.T], [between, among_moves]]
            )
            by_vars = losses.slopes @ kvar.T + 2 * held_kvar @ curved.T
            by_moves = losses.kw_per_step @ steps_per_move + held_kvar @ crossed.T
            self._slopes += price * np.hstack([by_vars, by_moves])
        own = self._hessian.diagonal()[:count]
        self._hessian[range(count), range(count)] += _RIDGE * own + 1e-9 * own.max(initial=1e-9)
        rating = kvar.sum(axis=1)
        least, most = (ends @ (kvar > 0).T / rating for ends in var_range(problem))
        # The solver's limits are the same both ways, so it works from the middle of each range.
        self._middle, self._limit = (most + least) / 2, (most - least) / 2
        self._solver = EquilibriumSolver(2 * self._hessian[:count, :count]) if count else None

    def value(self, moves: Floats) -> float:
        """Return the mean objective after these moves, less a constant."""
        variables = self._variables(moves)
        value = ((variables @ self._hessian + self._slopes) * variables).sum(axis=1)
        return float((value + self._excursions.value(self._v_pu(variables))).mean())

    def curvature(self, moves: Floats) -> Curvature:
        """Return the shape of the cost and losses about these moves. Groups at a limit stay."""
        count, variables = self._count, self._variables(moves)
        gradients = (2 * variables @ self._hessian + self._slopes)[:, count:]
        sloped = abs(variables[:, :count] - self._middle) < (1 - 1e-9) * self._limit
        sloped = sloped[np.linspace(0, len(sloped) - 1, _CURVATURE_ROWS).astype(np.intp), :, None]
        crossed = self._hessian[:count, count:]
        systems = np.where(sloped, self._hessian[:count, :count], np.eye(count))
        response = -np.linalg.solve(systems, crossed * sloped).mean(axis=0)
        hessian = self._hessian[count:, count:] + crossed.T @ response
        v_per_step = self._effects[count:].T + self._effects[:count].T @ response
        return Curvature(gradients, (hessian + hessian.T) / 2, self._kvar.T @ response, v_per_step)

    def range_terms(self, moves: Floats, v_per_step: Floats) -> tuple[Floats, Floats]:
        """Return the price of what these moves leave outside, as ``slope · m + mᵀ hessian m``."""
        v_pu = self._v_pu(self._variables(moves))
        gradient, hessian = self._excursions.quadratic(v_pu, v_per_step)
        return gradient - 2 * hessian @ moves, hessian

    def _v_pu(self, variables: Floats) -> Floats:
        return self._v0_pu + variables @ self._effects

    def _variables(self, moves: Floats) -> Floats:
        count, shares = self._count, self._limit
        if self._solver:
            drive = self._slopes[:, :count] + 2 * self._hessian[:count, count:] @ moves
            drive += 2 * self._middle @ self._hessian[:count, :count]
            zeros = np.zeros(count)
            curves = Curves(zeros, zeros, zeros, self._limit)
            shares = self._middle + self._solver.solve(curves, drive)
        return np.hstack([shares, np.tile(moves, (len(shares), 1))])


def _groups(problem: Problem, free: Bools, patterns: Floats) -> Floats:
    """Return groups × DERs: the rated kvar of each group's members, and 0 for the rest.

    DERs are alike if they move the same ``patterns`` of the monitored voltages by as much.
    """
    index = np.flatnonzero(free & (problem.kvar_max > 0))
    labels = np.arange(len(index))
    if len(index) > MOST_GROUPS:
        from scipy.cluster.vq import kmeans2  # slow to import, and most fleets are small

        features = (patterns @ problem.x)[:, index].T
        features /= features.std(axis=0) + 1e-3 * abs(features).max() + 1e-300
        starts = features[np.linspace(0, len(index) - 1, MOST_GROUPS).astype(np.intp)]
        with warnings.catch_warnings(action="ignore"):  # of an empty group, which is dropped
            labels = np.unique(kmeans2(features, starts, minit="matrix")[1], return_inverse=True)[1]
    kvar = np.zeros((labels.max(initial=-1) + 1, len(free)))
    kvar[labels, index] = problem.kvar_max[index]
    return kvar
