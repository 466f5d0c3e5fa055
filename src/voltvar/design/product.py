"""Products with a dense or matrix-free matrix that torch can differentiate."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from voltvar.arrays import Floats
from voltvar.matrices import Matrix, by_size, single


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
        if not isinstance(hessian, np.ndarray):
            hessian, q = single(hessian), q.astype(np.float32)
        curved = q @ hessian
        ctx.gradient = np.add(curved, slopes, dtype=curved.dtype)
        value = (ctx.gradient * q).sum(axis=1).sum(dtype=np.float64)
        ctx.gradient += curved
        return torch.tensor(value, dtype=rows.dtype)

    @staticmethod
    def backward(ctx: Any, output: Tensor) -> tuple[None, None, Tensor]:
        return (
            None,
            None,
            torch.from_numpy(np.multiply(ctx.gradient, output.item(), dtype=np.float64)),
        )


def times(matrix: Matrix, rows: Tensor) -> Tensor:
    """Return ``rows @ matrix.T``."""
    product: Tensor = _Times.apply(by_size(matrix), rows)  # type: ignore[no-untyped-call]
    return product


def quadratic(hessian: Matrix, slopes: Floats, q_kvar: Tensor) -> Tensor:
    """Return the sum over the scenarios of ``qᵀ hessian q + slopesᵀ q``.

    ``hessian`` is symmetric, DERs × DERs. ``slopes`` and ``q_kvar`` are scenarios × DERs.
    """
    value: Tensor = _Quadratic.apply(by_size(hessian), slopes, q_kvar)  # type: ignore[no-untyped-call]
    return value
