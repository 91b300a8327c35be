"""The solution of a discounted problem: a policy and a value V = λ log Ψ̄ that do not depend on time."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.polynomials import quadratic_form
from rkhs_pi_agent.solvers.discounted.actor import Actor


@dataclass(frozen=True)
class StationaryPolicy:
    """States, (n, d), are encoded and then clipped to the box from `low` to `high`."""

    encoding: Encoding
    low: Array  # (encoded dimensions, 1)
    high: Array
    actor: Actor
    value: KernelExpansion
    temperature: float
    form: Array | None = None  # Riccati's quadratic V, where that is the solution; `value` then approximates it
    unit: float = 1.0  # V is `unit` times `value`, plus `offset`
    offset: float = 0.0

    def act(self, states: Array, step: int = 0) -> Array:
        return self.actor(self._points(states)).T.clip(-1, 1).astype(float)

    def mean_action(self, states: Array) -> Array:
        """For discrete actions, which are one-hot, that is each option's probability."""
        if self.actor.choices:
            return self.actor.probabilities(self._points(states)).T.astype(float)
        return self.act(states)

    def choosing(self, choices: Choices | None) -> "StationaryPolicy":
        return replace(self, actor=replace(self.actor, choices=choices))

    def log_psi(self, states: Array, step: int = 0) -> Array:
        points = self._points(states)
        values = self.value(points)[0] if self.form is None else quadratic_form(self.form, points)
        return (self.unit * values.astype(float) + self.offset) / self.temperature

    def _points(self, states: Array) -> Array:
        return np.minimum(np.maximum(self.encoding(states), self.low), self.high)
