"""The emulator at infinite depth: its exact equilibrium, with a gradient from one adjoint solve."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.equilibrium import Curves, EquilibriumSolver


class _FixedPoint(torch.autograd.Function):
    """On the slopes ``(X + droop) q = v_ref − v0 − sign(q) deadband``; elsewhere ``q`` is held."""

    @staticmethod
    def forward(ctx: Any, solver: EquilibriumSolver, v0_der: Tensor, *settings: Tensor) -> Tensor:
        curves = Curves(*(values.detach().numpy() for values in settings))
        q = solver.solve(curves, v0_der.detach().numpy())
        ctx.solver, ctx.curves, ctx.q, ctx.v0_der = solver, curves, q, v0_der.detach().numpy()
        return torch.from_numpy(q.copy())

    @staticmethod
    def backward(ctx: Any, output: Tensor) -> tuple[Tensor | None, ...]:
        solver, curves, q, gradient = ctx.solver, ctx.curves, ctx.q, output.numpy()
        side = np.sign(q)
        limit = np.broadcast_to(curves.q_max_kvar, q.shape)
        if not limit.all():  # a DER with no room still has a side that it would move to
            pull = curves.v_ref_pu - ctx.v0_der - q @ solver.working_x.T
            side = np.where(limit > 0, side, np.sign(pull) * (np.abs(pull) > curves.deadband_pu))
        saturated = np.abs(q) >= limit
        sloped = ~saturated & ((q != 0) | (curves.deadband_pu == 0))
        adjoint = solver.adjoint(curves.droop_pu_per_kvar, sloped, gradient)
        by_limit = side * saturated * (gradient - adjoint @ solver.working_x)
        gradients = (
            -adjoint,
            adjoint.sum(axis=0),
            -(adjoint * side).sum(axis=0),
            -(adjoint * q).sum(axis=0),
            by_limit if curves.q_max_kvar.ndim == 2 else by_limit.sum(axis=0),
        )
        return None, *map(torch.from_numpy, gradients)


def fixed_point(
    solver: EquilibriumSolver,
    v0_der: Tensor,
    v_ref_pu: Tensor,
    deadband_pu: Tensor,
    droop_pu_per_kvar: Tensor,
    q_max_kvar: Tensor,
    absorb_max_kvar: Tensor | None = None,
) -> Tensor:
    """Return the equilibrium setpoints in kvar, scenarios × DERs, differentiable in every tensor.

    They solve ``q = clip(−shrink(X q + v0 − v_ref, deadband) / droop, q_max)``: the paper's network
    at infinite depth. Tensors are float64, and each setting has one value for each DER.

    Args:
        solver: One for the feeder's ``x_der``. It starts from its last answer.
        v0_der: Scenarios × DERs: their own voltages with no vars, in pu.
        v_ref_pu: The reference voltage.
        deadband_pu: Half the width of the deadband.
        droop_pu_per_kvar: The inverse slope; 0 is a pure integrator.
        q_max_kvar: The saturation. It may also be scenarios × DERs, as may the next.
        absorb_max_kvar: The most that each absorbs, if that differs.

    Raises:
        RunError: No equilibrium was found.
    """
    if absorb_max_kvar is not None:
        tensors = (v_ref_pu, deadband_pu, droop_pu_per_kvar, q_max_kvar, v0_der, absorb_max_kvar)
        *curves, v0, absorb = (each.detach().numpy() for each in tensors)
        q = solver.solve(Curves(*curves), v0, absorb)
        pull = curves[0] - v0 - q @ solver.working_x.T
        absorbing = torch.from_numpy(np.where(q == 0, pull, q) < 0)
        q_max_kvar = torch.where(absorbing, absorb_max_kvar, q_max_kvar)
    settings = (v_ref_pu, deadband_pu, droop_pu_per_kvar, q_max_kvar)
    q_kvar: Tensor = _FixedPoint.apply(solver, v0_der, *settings)  # type: ignore[no-untyped-call]
    return q_kvar
