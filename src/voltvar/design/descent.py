"""L-BFGS-B on a torch function, from several starts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import Bounds, OptimizeResult, minimize
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.errors import RunError

_PATIENCE, _RESUMED_PATIENCE = 15, 5
_STILL_FALLING = 0.02


@dataclass
class Descent:
    """Minimises ``loss`` within ``bounds``. The loss is a logarithm, so its changes are shares."""

    loss: Callable[[Tensor], Tensor]
    bounds: Floats
    stall: float  # a run ends when the loss has fallen by less in `patience` iterations
    patience: int = _PATIENCE
    iterations: int = 0
    #: False if the last run used all its iterations while the loss was still falling fast.
    converged: bool = True

    def race(self, starts: Sequence[Floats], heat: int, most: int) -> Floats:
        """Run each start for ``heat`` iterations, and then the best of them for ``most``."""
        if len(starts) > 1:
            starts = [min((self.run(start, heat) for start in starts), key=lambda r: r[0])[1]]
        return self.run(starts[0], most)[1]

    def resume(self, last: Floats, others: Sequence[Floats], heat: int, most: int) -> Floats:
        """Go on from the ``last`` design's result, unless one of the ``others`` already beats it.

        Later designs go on from this one's in turn, so it stops as soon as it gains little.
        """
        with torch.no_grad():
            *fresh, resumed = (self.loss(torch.from_numpy(v)).item() for v in (*others, last))
        self.patience = _RESUMED_PATIENCE
        if resumed <= min(fresh):
            return self.run(last, most)[1]
        return self.race([others[int(np.argmin(fresh))], last], heat, max(most - 2 * heat, heat))

    def run(self, start: Floats, most: int) -> tuple[float, Floats]:
        """Return the lowest loss met in at most ``most`` iterations, and its place."""
        best = (np.inf, start)
        history: list[float] = []

        def evaluate(vector: Floats) -> tuple[float, Floats]:
            nonlocal best
            variables = torch.tensor(vector, requires_grad=True)
            loss = self.loss(variables)
            value, gradient = loss.item(), torch.autograd.grad(loss, variables)[0].numpy()
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                raise RunError("the objective or its gradient is not a number")
            if value < best[0]:
                best = (value, vector.copy())
            return value, gradient

        def fall() -> float:
            return history[max(len(history) - 1 - self.patience, 0)] - history[-1]

        def watch(intermediate_result: OptimizeResult) -> None:
            history.append(intermediate_result.fun)
            if len(history) > self.patience and fall() < self.stall:
                raise StopIteration

        # The loss has kinks, at which a line search can fail. A fresh memory often gets past.
        while len(history) < most:
            before, done = best[0], len(history)
            limits = {"maxiter": most - done, "maxfun": 3 * (most - done) + 10}
            status = minimize(
                evaluate,
                best[1],
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(*self.bounds.T),
                callback=watch,
                options={"maxcor": 20, "maxls": 10, "ftol": 1e-9, "gtol": 1e-8, **limits},
            ).status
            if status == 99 or len(history) == done or before - best[0] < self.stall:  # 99: stalled
                break
        self.iterations += len(history)
        self.converged = len(history) < most or (most > 1 and fall() < _STILL_FALLING)
        return best
