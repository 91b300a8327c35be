"""Undoing VecNormalize: the agent learns from original values, yet is asked to act on rescaled ones."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Normalization:
    mean: Array
    std: Array
    padded: bool = False  # frames are stacked after the scaling, so a zero is padding in either units

    def undo(self, observations: Array) -> Array:
        original = self.mean + self.std * observations
        return np.where(observations == 0, 0.0, original) if self.padded else original

    def apply(self, observations: Array) -> Array:
        scaled = (observations - self.mean) / self.std
        return np.where(observations == 0, 0.0, scaled) if self.padded else scaled
