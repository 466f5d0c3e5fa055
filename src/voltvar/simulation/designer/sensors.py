"""Each sensor's bias and noise, from what its agent read less what was metered."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats

_STANDARD_ERRORS = 3.0  # a mean nearer to 0 than this many is taken for noise
_ROUNDING_PU = 1e-7


@dataclass(frozen=True)
class SensorSums:
    """Sums over the errors so far, each weighted by ``exp(−age / period)``."""

    step: float = 0.0  # from which the ages count
    weight: float = 0.0
    error_pu: Floats | float = 0.0
    error_pu2: Floats | float = 0.0

    def plus(self, rows: Floats, period_steps: int) -> SensorSums:
        """Return the sums with the rows of a `SensorErrors` message."""
        step, errors_pu = float(rows[-1, 0]), rows[:, 1:]
        weights = np.exp((rows[:, 0] - step) / period_steps)
        kept = np.exp((self.step - step) / period_steps)
        return SensorSums(
            step,
            float(kept * self.weight + weights.sum()),
            kept * self.error_pu + weights @ errors_pu,
            kept * self.error_pu2 + weights @ np.square(errors_pu),
        )

    def bias_and_noise_pu(self, count: int) -> tuple[Floats, Floats]:
        """Return the mean error of each of ``count`` sensors, and its standard deviation."""
        if not self.weight:
            return np.zeros(count), np.zeros(count)
        mean_pu = np.asarray(self.error_pu / self.weight)
        noise_pu = np.sqrt(np.maximum(self.error_pu2 / self.weight - mean_pu**2, 0.0))
        is_biased = np.abs(mean_pu) > _STANDARD_ERRORS * noise_pu / np.sqrt(self.weight)
        return mean_pu * is_biased, noise_pu * (noise_pu > _ROUNDING_PU)
