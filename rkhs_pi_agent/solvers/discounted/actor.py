"""The policy as one function: LQR near its operating point, and the kernel expansion k elsewhere.

    π(x) = k(x) + g(x) (K [x; 1] − k(x)),    g(x) = 1 / (1 + |G [x; 1]|⁴)

Where set points are tracked, k(x) is measured from its value at rest, so that no move is made there and only there.
For discrete actions, k(x) is each option's log odds, and π(x) the likeliest options, one-hot.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion


@dataclass(frozen=True)
class Regulator:
    gain: Array  # K: (k, d + 1)
    region: Array  # G: (r, d + 1)

    def __call__(self, states: Array) -> Array:
        return self.gain[:, :-1] @ states + self.gain[:, -1:]

    def distances(self, states: Array) -> Array:
        """|G [x; 1]|², (n,)."""
        offsets = self.region[:, :-1] @ states + self.region[:, -1:]
        return np.einsum("rn,rn->n", offsets, offsets)

    def blend(self, states: Array, actions: Array) -> Array:
        return actions + (self(states) - actions) / (1 + np.minimum(self.distances(states), 1e9) ** 2)


@dataclass(frozen=True)
class Actor:
    """Encoded states, (d, n), to actions before they are clipped, (k, n)."""

    kernel: KernelExpansion
    regulator: Regulator | None = None
    transient: Array | None = None  # the rows that are zero at rest
    choices: Choices | None = None

    def __call__(self, states: Array) -> Array:
        actions = self.kernel(states)
        if self.choices:
            return self.choices.best(actions.T).T
        if self.transient is not None:
            actions -= self.kernel(self.at_rest(states))
        return self.regulator.blend(states, actions) if self.regulator else actions

    def probabilities(self, states: Array) -> Array:
        """Of each option, (k, n)."""
        assert self.choices
        return self.choices.softmax(log_expit(self.kernel(states).T)).T

    def at_rest(self, states: Array) -> Array:
        rested = states.copy()
        rested[self.transient] = 0
        return rested

    @property
    def name(self) -> str:
        if self.choices:
            return "path integral"
        return "LQR" if not self.kernel.metrics else "path integral with LQR" if self.regulator else "path integral"
