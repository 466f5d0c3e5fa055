"""The frequency criterion as a penalty, so that training can trade one DER's step for another's."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from voltvar.design.margin import loop_of
from voltvar.design.settings import Settings
from voltvar.design.task import DesignTask
from voltvar.matrices import dense

_WEIGHT = 30.0
_ROOM = 1.03  # a penalty is met only roughly, so it aims a little beyond the margin
_MULTIPLIER = 0.5


class Barrier:
    """The sum of the squared negative eigenvalues in `voltvar.analysis.criterion`'s condition."""

    def __init__(self, task: DesignTask) -> None:
        loop = loop_of(task, task.initial_settings)
        angles = loop.key_angles()
        back = np.exp(-1j * angles)[:, None]
        weight = 1 - _MULTIPLIER / back
        column = np.array([loop.factors(angle)[2] for angle in angles])
        row = _ROOM * task.options.gain_margin * weight * back**loop.delay_steps
        self._coupling = torch.from_numpy(row[:, :, None] * dense(loop.x) * column[:, None, :])
        self._back, self._weight = torch.from_numpy(back), torch.from_numpy(weight)
        self._is_curve = torch.from_numpy(loop.is_curve)
        self._index = torch.from_numpy(np.flatnonzero(task.acting))
        # In units of the DERs' own terms, an eigenvalue is the share by which the margin is missed.
        own = np.array([loop.factors(angle)[0] for angle in angles])
        scale = 1 / np.sqrt(np.abs(weight * own) * np.sin(angles / 2)[:, None] + 1e-300)
        self._scale = torch.from_numpy(scale[:, :, None] * scale[:, None, :] / 2)

    def __call__(self, settings: Settings[Tensor]) -> Tensor:
        droop, _, step, beta = (values[self._index] for values in settings[2:])
        f = torch.where(self._is_curve, 1.0, self._back * (1 + beta - beta * self._back))
        own = self._weight * (droop + (1 - f) / torch.where(self._is_curve, 1.0, step))
        matrix = f[:, :, None] * self._coupling + torch.diag_embed(own)
        hermitian = (matrix + matrix.mH) * self._scale
        # Most frequencies pass, and a Cholesky factor shows that at a tenth of the cost.
        failing = torch.linalg.cholesky_ex(hermitian.detach()).info > 0
        shortfall: Tensor = torch.linalg.eigvalsh(hermitian[failing]).clamp(max=0.0)
        return _WEIGHT * shortfall.square().sum()
