"""The default training: exact equilibria, adjoint gradients and a quasi-Newton method."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.design.brief import Brief
from voltvar.design.descent import Descent
from voltvar.design.objectives import Objective
from voltvar.design.ranges import Ranges
from voltvar.design.settings import Settings
from voltvar.design.space import Space
from voltvar.design.starts import fitted_start, gentle_start
from voltvar.design.trained import Trained
from voltvar.design.trial import Trial


def train_implicit(
    brief: Brief, kinds: Sequence[type[Objective]], warm: Settings[Floats] | None
) -> Trained:
    """Return the best settings found from several starts."""
    trial = Trial(brief, brief.picked, kinds)
    space = Space(brief, Ranges(brief, dynamics=False))
    least = 1e-6 * float(trial.value(torch.zeros(trial.scenarios.v0_der.shape).double())) + 1e-14

    def loss(vector: Tensor) -> Tensor:
        brief.stop_if_cancelled()
        return (trial.value(trial.setpoints(space.settings(vector))) + least).log()

    starts = [fitted_start(brief, brief.best_kvar), gentle_start(brief)]
    starts += [] if warm is None else [warm]
    descent = Descent(loss, space.bounds)
    most = brief.options.iterations or 150
    vector = descent.race([space.vector(start) for start in starts], min(15, most), most)
    return Trained(space.result(vector), trial, None, (), {"iterations": descent.iterations})
