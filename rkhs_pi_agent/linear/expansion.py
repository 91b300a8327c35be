"""Ψ̄ at one step, as a kernel expansion: Ψ̄(x) = exp(s) Σⱼ αⱼ k(x, zⱼ) over r centres z."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.kernels import Gaussian


@dataclass(frozen=True)
class Expansion:
    """Maps states, (n, d), to (n,). The scale s is apart because Ψ soon leaves the range of a float."""

    kernel: Gaussian
    centres: Array  # (r, d)
    alpha: Array  # (r,)
    log_scale: float

    def __call__(self, states: Array) -> Array:
        return np.exp(self.log_scale) * self.unscaled(states)

    def unscaled(self, states: Array) -> Array:
        return self.kernel(states, self.centres) @ self.alpha

    def log(self, states: Array) -> Array:
        """log Ψ̄, held level where Ψ̄ is negative or next to zero."""
        return self.log_scale + np.log(np.maximum(self.unscaled(states), CONSTANTS.floor))
