"""The rules run over a time series, with a hand-written adjoint.

A loop in torch spends its time on the graph. This one runs in NumPy and is one node of the graph.
Every family of rule is a case of

    y      = keep * q + slope * (drive − X q)        # the voltage is ``delay`` steps old
    q_next = q + lag * (clip(shrink(y + beta * (y − y_previous), threshold), limit) − q)
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from voltvar.arrays import Bools, Floats, Ints
from voltvar.design.settings import Settings
from voltvar.matrices import Matrix
from voltvar.rules import clip


@dataclass(frozen=True)
class LinearLoop:
    """What no design changes. Series are steps × windows × DERs."""

    x: Matrix
    v0_der: Floats
    kvar_available: Floats | None
    is_curve: Bools
    lag: Floats  # 1 for an incremental rule
    delay_steps: Ints
    kvar_absorb_available: Floats | None = None  # with it, kvar_available is to inject

    def late(self) -> list[tuple[int, Ints]]:
        """Return each delay above 0, with the DERs that have it."""
        delays = np.unique(self.delay_steps[self.delay_steps > 0])
        return [(int(steps), np.flatnonzero(self.delay_steps == steps)) for steps in delays]


class _Rollout(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, loop: LinearLoop, *tensors: Tensor) -> Tensor:
        start, v_ref, keep, slope, threshold, limit, beta = (t.detach().numpy() for t in tensors)
        late, lagged = loop.late(), (loop.lag < 1).any()
        kind: Any = np.float64 if isinstance(loop.x, np.ndarray) else np.float32
        q, error, y, shrunk = (np.empty(loop.v0_der.shape, kind) for _ in range(4))
        # Whole rows, because NumPy broadcasts short ones slowly.
        keep, slope, threshold, limit, beta, lag = (
            np.broadcast_to(row, start.shape).astype(kind, order="C")
            for row in (keep, slope, threshold, limit, beta, loop.lag)
        )
        own_error = np.subtract(v_ref, loop.v0_der, out=np.empty_like(q))
        available = None if loop.kvar_available is None else loop.kvar_available.astype(kind)
        absorb = available if loop.kvar_absorb_available is None else loop.kvar_absorb_available
        least = None if absorb is None else -absorb.astype(kind)
        q[0] = start
        for t in range(len(q) - 1):
            own_error[t] -= q[t] @ loop.x.T
            error[t] = own_error[t]
            for steps, index in late:
                error[t][:, index] = own_error[max(t - steps, 0)][:, index]
            y[t] = now = keep * q[t] + slope * error[t]
            ahead = now + beta * (now - y[max(t - 1, 0)])
            shrunk[t] = ahead - clip(ahead, threshold)
            target = clip(shrunk[t], limit)
            if lagged:
                target = q[t] + lag * (target - q[t])
            if available is not None and least is not None:
                target = np.minimum(np.maximum(target, least[t + 1]), available[t + 1])
            q[t + 1] = target
        ctx.loop, ctx.least, ctx.available = loop, least, available
        ctx.series = (q, error[:-1], y[:-1], shrunk[:-1])
        ctx.rows = keep, slope, threshold, limit, beta, lag
        return torch.from_numpy(q.astype(np.float64))

    @staticmethod
    def backward(ctx: Any, output: Tensor) -> tuple[Tensor | None, ...]:
        loop: LinearLoop = ctx.loop
        q, error, y, shrunk = ctx.series
        keep, slope, threshold, limit, beta, lag = ctx.rows
        late, lagged = loop.late(), (loop.lag < 1).any()
        saturated = np.abs(shrunk) >= limit
        through = lag * (~saturated & ((shrunk != 0) | (threshold == 0)))
        by_q = output.numpy().astype(q.dtype)
        by_ahead, by_y, by_error = (np.zeros_like(y) for _ in range(3))
        for t in reversed(range(len(y))):
            if ctx.available is not None:
                by_q[t + 1] *= (ctx.least[t + 1] < q[t + 1]) & (q[t + 1] < ctx.available[t + 1])
            by_ahead[t] = ahead = through[t] * by_q[t + 1]
            momentum = beta * ahead
            by_y[max(t - 1, 0)] -= momentum
            by_y[t] += ahead + momentum
            sensed = slope * by_y[t]
            for steps, index in late:
                by_error[max(t - steps, 0)][:, index] += sensed[:, index]
                sensed[:, index] = 0.0
            by_error[t] += sensed
            by_q[t] += keep * by_y[t] - by_error[t] @ loop.x
            if lagged:
                by_q[t] += (1 - lag) * by_q[t + 1]

        def total(first: Floats, second: Floats) -> Floats:
            sums: Floats = np.einsum("twn,twn->n", first, second)
            return sums

        side = np.sign(shrunk)
        gradients = (
            by_q[0],
            by_error.sum(axis=(0, 1)),
            total(by_y, q[:-1]),
            total(by_y, error),
            -total(by_ahead, side),
            loop.lag * total(by_q[1:], side * saturated),
            total(by_ahead[1:], y[1:] - y[:-1]),
        )
        return None, *(torch.from_numpy(each).double() for each in gradients)


def rollout(loop: LinearLoop, settings: Settings[Tensor], start_kvar: Tensor) -> Tensor:
    """Return the vars delivered at each step from ``start_kvar``, with the momentum at its cap."""
    is_curve = torch.from_numpy(loop.is_curve)
    droop, step = settings.droop_pu_per_kvar, settings.step_kvar_per_pu
    keep = torch.where(is_curve, 0.0, 1 / (1 + step * droop))
    # A curve with no droop has no rating either.
    slope = torch.where(is_curve, 1 / torch.where(droop > 0, droop, 1.0), step * keep)
    threshold = slope * settings.deadband_pu
    inputs = (settings.v_ref_pu, keep, slope, threshold, settings.q_max_kvar, settings.beta_max)
    q_kvar: Tensor = _Rollout.apply(loop, start_kvar, *inputs)  # type: ignore[no-untyped-call]
    return q_kvar
