"""Where the discounted recursion is evaluated: buffered states, imagined ones, and states near both."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.model.discounted.domain import Domain
from rkhs_pi_agent.numerics.arrays import Array, columns


@dataclass(frozen=True)
class Mixture:
    """Shares of the origins. The rest are buffered states, the later the likelier."""

    imagined: float = 0.3  # where recent paths led: the value is read there, so it must be fitted there
    rewarding: float = 0.2  # so that a rare reward is not lost
    starts: float = 0.04
    crossed: float = 0.1  # buffered, but with some dimensions of another state: another goal, say, or a lower speed
    jitter: float = 0.1  # the mean size of the noise on all of them, in standard deviations


MIXTURE = Mixture()


class Origins:
    """Draws from around the buffered `states`, (d, n), given their `rewards` and whether they are `first`."""

    def __init__(self, states: Array, rewards: Array, first: Array, domain: Domain, rng: np.random.Generator) -> None:
        self._states, self._domain, self._rng = states, domain, rng
        self._spread = states.std(axis=1, keepdims=True)
        self._imagined: deque[Array] = deque(maxlen=12)
        recency, excess = np.arange(1.0, len(rewards) + 1), np.maximum(rewards - np.quantile(rewards, 0.8), 0)
        rest = 1 - MIXTURE.imagined - MIXTURE.rewarding - MIXTURE.starts
        parts = (rest, recency), (MIXTURE.rewarding, excess), (MIXTURE.starts, first)
        self._cumulative = np.cumsum(sum(share * odds / odds.sum() for share, odds in parts if odds.any()))

    def draw(self, count: int) -> Array:
        rng, imagined = self._rng, int(MIXTURE.imagined * count) if self._imagined else 0
        draws = self._cumulative[-1] * rng.random(count - imagined)
        origins = columns(self._states, np.searchsorted(self._cumulative, draws))
        crossed = origins[:, : int(MIXTURE.crossed * count)]
        np.copyto(crossed, self.buffered(crossed.shape[1]), where=rng.random(crossed.shape) < 1 / 3)
        if imagined:
            pool = np.hstack(self._imagined)
            origins = np.hstack([origins, columns(pool, rng.integers(pool.shape[1], size=imagined))])
        origins += MIXTURE.jitter * self._spread * rng.exponential(size=count) * rng.standard_normal(origins.shape)
        return self._domain.project(origins)

    def buffered(self, count: int) -> Array:
        return columns(self._states, self._rng.integers(self._states.shape[1], size=count))

    def add(self, states: Array, chances: Array) -> None:
        """Keep imagined `states`, (d, n), each with its chance of having been reached."""
        if len(reached := np.flatnonzero(self._rng.random(len(chances)) < chances)):
            self._imagined.append(columns(states, reached))
