"""A half-trained policy that owes nothing to the agent: an affine one, from augmented random search."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.measurements.logs.recording import Controller, with_noise
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Search:
    directions: int = 6  # each is tried both ways, and the better half set the step
    perturbation: float = 0.1
    step_size: float = 0.08
    max_steps: int = 100_000  # of the environment
    action_noise: float = 0.2  # as a share of half the range, in the search as in the log


SEARCH = Search()


def half_trained(env: Any, is_enough: Callable[[float], bool], seed: int) -> Controller:
    """Search until the mean return of an iteration `is_enough`, or the steps run out. The result includes its noise."""
    rng, space = np.random.default_rng(seed), env.action_space
    seen = [env.reset(seed=seed)[0]]

    def policy(weights: Array, mean: Array | float, spread: Array | float) -> Controller:
        def act(observation: Array) -> Array:
            scaled = weights[:, :-1] @ ((observation - mean) / spread) + weights[:, -1]
            return (space.high + space.low + scaled.clip(-1, 1) * (space.high - space.low)) / 2

        return with_noise(act, space, SEARCH.action_noise, rng)

    def episode_return(controller: Controller, episode_seed: int) -> float:
        observation, total, ended = env.reset(seed=episode_seed)[0], 0.0, False
        while not ended:
            observation, reward, terminated, truncated, _ = env.step(controller(observation))
            total, ended = total + reward, terminated or truncated
            seen.append(observation)
        return total

    weights = np.zeros((space.shape[0], len(seen[0]) + 1))
    episode_return(policy(weights, 0.0, 1.0), seed)
    while True:
        moments = np.mean(seen, axis=0), np.std(seen, axis=0) + 1e-3
        directions = rng.standard_normal((SEARCH.directions, *weights.shape))
        returns = np.array(
            [
                [episode_return(policy(weights + sign * change, *moments), start) for sign in (1, -1)]
                for change, start in zip(SEARCH.perturbation * directions, count(int(rng.integers(2**20, 2**29))))
            ]
        )
        if is_enough(returns.mean()) or len(seen) >= SEARCH.max_steps:
            return policy(weights, *moments)
        best = np.argsort(returns.max(axis=1))[SEARCH.directions // 2 :]
        gradient = np.tensordot(returns[best] @ [1, -1], directions[best], 1) / len(best)
        weights = weights + SEARCH.step_size * gradient / (returns[best].std() + 1e-12)
