"""Products with a dense or matrix-free matrix that torch can differentiate."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.matrices import Matrix


class _Times(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: Matrix, rows: Tensor) -> Tensor:
        ctx.matrix = matrix
        return torch.from_numpy(rows.detach().numpy() @ matrix.T)

    @staticmethod
    def backward(ctx: Any, output: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(output.numpy() @ ctx.matrix)


class _Quadratic(torch.autograd.Function):
    """The product that gives the value gives the gradient too."""

    @staticmethod
    def forward(ctx: Any, hessian: Matrix, slopes: Floats, rows: Tensor) -> Tensor:
        q = rows.detach().numpy()
        curved = q @ hessian
        ctx.gradient = curved + slopes
        value = np.vdot(ctx.gradient, q)
        ctx.gradient += curved
        return torch.tensor(value, dtype=rows.dtype)

    @staticmethod
    def backward(ctx: Any, output: Tensor) -> tuple[None, None, Tensor]:
        return None, None, output * torch.from_numpy(ctx.gradient)


def times(matrix: Matrix, rows: Tensor) -> Tensor:
    """Return ``rows @ matrix.T``."""
    product: Tensor = _Times.apply(matrix, rows)  # type: ignore[no-untyped-call]
    return product


def quadratic(hessian: Matrix, slopes: Floats, q_kvar: Tensor) -> Tensor:
    """Return the sum over the scenarios of ``qᵀ hessian q + slopesᵀ q``.

    ``hessian`` is symmetric, DERs × DERs. ``slopes`` and ``q_kvar`` are scenarios × DERs.
    """
    value: Tensor = _Quadratic.apply(hessian, slopes, q_kvar)  # type: ignore[no-untyped-call]
    return value
