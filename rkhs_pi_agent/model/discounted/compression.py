"""A logarithmic scale for a dense reward with a narrow peak, such as a grasp's.

    g(r) = k log(1 + (r − low) / k)

The slope that leads to such a peak is a hundredth of its height, and would be lost among a regression's errors.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, quantile

PEAK = 10  # times the knee: noise with an exponential tail stays under it


@dataclass(frozen=True)
class Compression:
    low: float
    knee: float  # k: the median's height above the lowest reward

    @classmethod
    def of(cls, rewards: Array) -> "Compression | None":
        """None unless the `rewards` have such a peak. A sparse reward has no slope to keep."""
        low, tenth, median, top = (float(quantile(rewards, share)) for share in (0, 0.1, 0.5, 0.995))
        return cls(low, median - low) if low < tenth < median and top - low > PEAK * (median - low) else None

    def __call__(self, rewards: Array) -> Array:
        return self.knee * np.log1p(np.maximum(rewards - self.low, 0) / self.knee)

    def undo(self, compressed: Array) -> Array:
        return self.low + self.knee * np.expm1(np.minimum(compressed / self.knee, 80))
