"""Where the discounted recursion is evaluated: buffered states, imagined ones, and states near both."""

from collections import deque

import numpy as np

from rkhs_pi_agent.data.chains import ages, linked
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.domain import Domain
from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.tuning import TUNING, Mixture


def runaway_reward(sample: Sample, rewards: Array) -> float:
    """The reward below which states are left out, if the plant runs away, and otherwise minus infinity.

    It does if some rewards lie far under the median, and under any that an episode began with or recovered from. Those
    would set the scale of every regression, and leave no precision near the starts, where the policy has to work.
    """
    median, good, top = np.quantile(rewards, [0.5, 0.75, 0.98])
    if top == median or sample.ended.any():
        return -np.inf
    steps, episodes = ages(linked(sample)[1])
    last_good = np.full(len(sample), -1)
    np.maximum.at(last_good, episodes, np.where(rewards >= median, steps, -1))
    recovered = rewards[sample.first | (steps <= last_good[episodes])].min()
    if top - rewards.min() <= max(5 * (top - median), 1.5 * (top - recovered)):
        return -np.inf
    return float(min(top - 4 * (top - rewards[sample.first].min(initial=top)), good))


def with_new_set_points(states: Array, first: Array, errors: Array, share: float, rng: np.random.Generator) -> Array:
    """A `share` of the `states`, (d, n), with the rows of `errors` as large as in those that are `first`, or less.

    A working loop seldom shows a large error. But set points move nothing, so the model holds for any.
    """
    chosen, sizes = np.flatnonzero(rng.random(len(first)) < share), states[errors][:, first | ~first.any()]
    draws = rng.standard_normal((len(errors), len(chosen))) * rng.random(len(chosen))
    states = states.copy()
    states[np.ix_(errors, chosen)] = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) * draws
    return states


class Origins:
    """Draws from around the buffered `states`, (d, n), given their `rewards` and whether they are `first`."""

    def __init__(
        self,
        states: Array,
        rewards: Array,
        first: Array,
        domain: Domain,
        rng: np.random.Generator,
        mixture: Mixture = TUNING.mixture,
    ) -> None:
        self._states = np.ascontiguousarray(states)  # or each draw would copy them all
        self._domain, self._rng, self._mixture = domain, rng, mixture
        self._spread = states.std(axis=1, keepdims=True)
        self._imagined: deque[Array] = deque(maxlen=12)
        recency, excess = np.arange(1.0, len(rewards) + 1), np.maximum(rewards - np.quantile(rewards, 0.8), 0)
        rest = 1 - mixture.imagined - mixture.rewarding - mixture.starts
        parts = (rest, recency), (mixture.rewarding, excess), (mixture.starts, first)
        self._cumulative = np.cumsum(sum(share * odds / odds.sum() for share, odds in parts if odds.any()))

    def __len__(self) -> int:
        """The buffered states."""
        return self._states.shape[1]

    def draw(self, count: int) -> Array:
        rng, mixture = self._rng, self._mixture
        imagined = int(mixture.imagined * count) if self._imagined else 0
        draws = self._cumulative[-1] * rng.random(count - imagined)
        origins = columns(self._states, np.searchsorted(self._cumulative, draws))
        crossed = origins[:, : int(mixture.crossed * count)]
        np.copyto(crossed, self.buffered(crossed.shape[1]), where=rng.random(crossed.shape) < 1 / 3)
        if imagined:
            pool = np.hstack(self._imagined)
            origins = np.hstack([origins, columns(pool, rng.integers(pool.shape[1], size=imagined))])
        origins += mixture.jitter * self._spread * rng.exponential(size=count) * rng.standard_normal(origins.shape)
        return self._domain.project(origins)

    def buffered(self, count: int) -> Array:
        return columns(self._states, self._rng.integers(self._states.shape[1], size=count))

    def add(self, states: Array, chances: Array) -> None:
        """Keep imagined `states`, (d, n), each with its chance of having been reached."""
        if len(reached := np.flatnonzero(self._rng.random(len(chances)) < chances)):
            self._imagined.append(columns(states, reached))
