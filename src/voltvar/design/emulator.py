"""The paper's recurrent network: each layer is one step of every DER's rule, and of the feeder."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from voltvar.analysis.equilibrium import Curves, curves_of
from voltvar.analysis.safe import SAFE_CURVE_GAIN
from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.rules import DerRule, Parameters
from voltvar.rules.registry import rule_type


class Weights(NamedTuple):
    """The paper's ``z̃ = (v̄, δ̃, α̃, q̄)``. Its ``z`` is a `Curves`, with ``α = 1/droop``.

    Attributes:
        v_ref_pu: ``v̄``, the reference voltage.
        scaled_deadband_pu: ``δ̃``, the deadband times the gain.
        gain: ``α̃``, from 0 to 1. It is 1 for a pure integrator.
        q_max_kvar: ``q̄``, the saturation.
    """

    v_ref_pu: Floats
    scaled_deadband_pu: Floats
    gain: Floats
    q_max_kvar: Floats


def to_weights(curves: Curves, step_kvar_per_pu: Floats | float) -> Weights:
    """Return ``z̃`` for ``z``: ``α̃ = 1 / (1 + μ/α)`` and ``δ̃ = α̃ δ``.

    Args:
        curves: What each DER settles on.
        step_kvar_per_pu: The step μ, above 0: one for all DERs, or one for each.
    """
    gain = 1 / (1 + step_kvar_per_pu * curves.droop_pu_per_kvar)
    return Weights(curves.v_ref_pu, gain * curves.deadband_pu, gain, curves.q_max_kvar)


def to_curves(weights: Weights, step_kvar_per_pu: Floats | float) -> Curves:
    """Return ``z`` for ``z̃``, whose gains are above 0.

    It undoes `to_weights`: ``1/α = (1/α̃ − 1) / μ`` and ``δ = δ̃ / α̃``.

    Args:
        weights: The emulator's weights, with the saturation in kvar.
        step_kvar_per_pu: The step μ, above 0: one for all DERs, or one for each.
    """
    v_ref_pu, scaled_deadband_pu, gain, q_max_kvar = weights
    return Curves(
        v_ref_pu, scaled_deadband_pu / gain, (1 / gain - 1) / step_kvar_per_pu, q_max_kvar
    )


def proximal(
    y: Tensor, threshold: Tensor, limit: Tensor, absorb_limit: Tensor | None = None
) -> Tensor:
    """Return ``clip(shrink(y, threshold), ±limit)``, as the sum of four shifted ReLUs."""
    above, below = y - threshold, -y - threshold
    absorb_limit = limit if absorb_limit is None else absorb_limit
    return above.relu() - (above - limit).relu() - below.relu() + (below - absorb_limit).relu()


class Emulator(nn.Module):
    """Volt/VAR dynamics on ``v = X q + v0``, with four weights a DER that all layers share.

    ``rules`` give the weights, and each DER's kind of layer: plain, accelerated or curve. They
    need not be of the type in the field, since all types settle at the same point. ``X`` may be
    one-phase or multiphase. Delays, update periods and restarts are left out, as in the paper.

    Args:
        x_der: DERs × DERs, from the DERs' vars to their own voltages, in pu/kvar.
        rules: One for each DER, in that order.
        step_s: The seconds that a layer stands for, which set a curve's lag.
        base_kva: The base of the weights' vars, which sets what a learning rate means.

    Raises:
        InputError: A rule runs a law for which there is no layer.
    """

    x: Tensor
    step: Tensor
    beta_max: Tensor
    lag: Tensor
    is_curve: Tensor

    def __init__(
        self, x_der: Floats, rules: Sequence[DerRule], step_s: float, base_kva: float = 1000.0
    ) -> None:
        super().__init__()
        families = np.array([rule_type(rule.rule).family for rule in rules])
        if (families == "custom").any():
            raise InputError(
                "the emulator has no layer for a plugin's rule type",
                remedy="Give it an incremental rule with the same curve: it settles the same.",
            )
        p = Parameters(rules, step_s)
        is_curve = (families == "curve") & (p.q_max_kvar > 0)
        self.base_kva = base_kva
        # A curve has no step. It takes one that puts a safe curve's gain mid-range.
        nominal = SAFE_CURVE_GAIN / np.abs(x_der).sum(axis=1).max()
        self.step_kvar_per_pu = np.where(p.step_kvar_per_pu > 0, p.step_kvar_per_pu, nominal)
        for name, values in {
            "x": x_der * base_kva,
            "step": self.step_kvar_per_pu / base_kva,
            "beta_max": p.beta_max,
            "lag": np.where(is_curve, p.lag, 1.0),
            "is_curve": is_curve,
        }.items():
            self.register_buffer(name, torch.tensor(values))
        self.v_ref, self.scaled_deadband, self.gain, self.q_max = (
            nn.Parameter(torch.zeros(len(rules), dtype=torch.float64)) for _ in range(4)
        )
        self.set_curves(curves_of(rules))

    def curves(self) -> Curves:
        """Return the weights as settings, in pu and kvar."""
        v_ref, deadband, gain, q_max = (w.detach().numpy().copy() for w in self.parameters())
        weights = Weights(v_ref, deadband, np.maximum(gain, 1e-6), q_max * self.base_kva)
        return to_curves(weights, self.step_kvar_per_pu)

    def set_curves(self, curves: Curves) -> None:
        """Set the weights from ``curves``, which are in pu and kvar."""
        weights = to_weights(curves, self.step_kvar_per_pu)
        weights = weights._replace(q_max_kvar=weights.q_max_kvar / self.base_kva)
        with torch.no_grad():
            for parameter, values in zip(self.parameters(), weights, strict=True):
                parameter.copy_(torch.tensor(values))

    def layers(
        self,
        v0_der: Tensor,
        kvar_available: Tensor | None = None,
        kvar_absorb_available: Tensor | None = None,
    ) -> Iterator[Tensor]:
        """Yield the setpoints in kvar after each layer, without end, starting from ``q = 0``.

        Args:
            v0_der: Scenarios × DERs: their own voltages with no vars, in pu, as float64.
            kvar_available: What each can deliver, if that may be below its saturation.
            kvar_absorb_available: What each can absorb, if that differs.
        """
        keep = torch.where(self.is_curve, 0.0, self.gain)
        reach = self.step / torch.where(self.is_curve, 1 - self.gain, 1.0)
        slope, threshold = reach * self.gain, reach * self.scaled_deadband
        limit: Tensor = self.q_max
        if kvar_available is not None:
            limit = torch.minimum(limit, kvar_available / self.base_kva)
        absorb_limit = limit
        if kvar_absorb_available is not None:
            absorb_limit = torch.minimum(self.q_max, kvar_absorb_available / self.base_kva)
        lagged = bool((self.lag < 1).any())
        q = y_previous = torch.zeros_like(v0_der)
        for t in itertools.count(1):
            v = q @ self.x.T + v0_der
            y = keep * q - slope * (v - self.v_ref)
            beta = self.beta_max.clamp(max=(t - 1) / (t + 2))
            target = proximal(y + beta * (y - y_previous), threshold, limit, absorb_limit)
            q, y_previous = torch.lerp(q, target, self.lag) if lagged else target, y
            yield q * self.base_kva

    def forward(
        self,
        v0_der: Tensor,
        kvar_available: Tensor | None = None,
        *,
        kvar_absorb_available: Tensor | None = None,
        depth: int | None = None,
        tolerance_pu: float = 1e-6,
        max_depth: int = 2000,
    ) -> Tensor:
        """Return the setpoints in kvar, scenarios × DERs, after ``depth`` layers.

        ``last_depth`` then holds the number of layers used.

        Args:
            v0_der: Scenarios × DERs: their own voltages with no vars, in pu, as float64.
            kvar_available: What each can deliver, if that may be below its saturation.
            kvar_absorb_available: What each can absorb, if that differs.
            depth: A fixed number of layers. Propositions 1 and 3 say how many suffice.
            tolerance_pu: With no ``depth``, layers are added until no voltage moves by this much.
            max_depth: The most that are added so.
        """
        x = self.x / self.base_kva
        q_kvar = torch.zeros_like(v0_der)
        self.last_depth = 0
        layers = self.layers(v0_der, kvar_available, kvar_absorb_available)
        for q_next in itertools.islice(layers, depth or max_depth):
            self.last_depth += 1
            move, q_kvar = q_next.detach() - q_kvar.detach(), q_next
            if depth is None and (move @ x.T).abs().max() < tolerance_pu:
                break
        return q_kvar
