"""Keeping limits: the least change of an action after which no limited entry is predicted to pass its limit.

Each constraint is one limit at one later step, predicted from the past with the new action held:

    excess(past) + slope · (u − u_last) ≤ 0

The excess includes a margin for the prediction's error, and each slope has length one.
"""

from dataclasses import dataclass

from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Guard:
    excess: Readout  # of m constraints
    slopes: Array  # (m, k)

    @property
    def rounds(self) -> int:
        return 4 * self.slopes.shape[1] - 3

    def __call__(self, readings: Array, past: Array, actions: Array, low: Array, high: Array) -> Array:
        """`actions`, (n, k), projected in turn on the constraint that they break most, and on `low` to `high`.

        `readings` and `past` are a `History`'s arrays.
        """
        excess = self.excess(readings, past) - self.excess.known(past[:, 0]) @ self.slopes.T
        for _ in range(self.rounds):
            breaches = excess + actions @ self.slopes.T
            worst = breaches.argmax(axis=1)
            actions = (actions - breaches.max(axis=1, keepdims=True).clip(0) * self.slopes[worst]).clip(low, high)
        return actions
