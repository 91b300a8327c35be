"""A policy for discrete actions that draws its options, where the one that it wraps takes the likeliest."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.policy import Policy


@dataclass(frozen=True)
class _Sampling:
    source: StationaryPolicy
    rng: np.random.Generator

    @property
    def temperature(self) -> float:
        return self.source.temperature

    def act(self, states: Array, step: int) -> Array:
        assert self.source.actor.choices
        return self.source.actor.choices.draw(self.source.mean_action(states), self.rng)

    def log_psi(self, states: Array, step: int) -> Array:
        return self.source.log_psi(states, step)


def sampling(policy: Policy | None, rng: np.random.Generator) -> Policy | None:
    return _Sampling(policy, rng) if isinstance(policy, StationaryPolicy) else policy
