"""The offset and the unit in which the solver sees rewards, so that its result depends on neither."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, magnitude


@dataclass(frozen=True)
class RewardScale:
    offset: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, sample: Sample) -> "RewardScale":
        """Where episodes terminate, an offset pays for lasting, and is part of the task."""
        rewards = -sample.costs[np.isfinite(sample.costs)]
        if not len(rewards):
            return cls()
        offset = 0.0 if sample.ended.any() else float(np.quantile(rewards, 0.5, method="lower"))
        return cls(offset, float(magnitude(_size(rewards - offset))))

    def suits(self, sample: Sample) -> bool:
        """Whether float32 still resolves the rewards, and their squares."""
        rewards, present = -sample.costs[np.isfinite(sample.costs)], RewardScale.of(sample)
        if not len(rewards):
            return True
        size = _size(rewards - present.offset)
        drift = 0 if sample.ended.any() else 30 * size
        return abs(present.offset - self.offset) <= drift and (size == 0 or 1e-5 < size / self.unit < 1e5)

    def __call__(self, rewards: Array) -> Array:
        return (rewards - self.offset) / self.unit

    def undo(self, reward: float) -> float:
        return float(self.offset + self.unit * reward)


def _size(deviations: Array) -> float:
    """Of the gains, since losses may run away, or else of those."""
    return float(deviations.max() if deviations.max() > 0 else -deviations.min())
