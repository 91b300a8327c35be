"""The dynamics between discrete states, as the transitions that were seen.

This is the embedding under the delta kernel: a state and an action lead wherever they led before, as often as they did.
A smooth kernel blurs neighbouring states into mixtures that cannot occur. It is kept where pairs seldom recur.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, columns

MAX_NOVELTY = 0.25  # the share of pairs seen once: Good and Turing's estimate of the chance that the next is new
MAX_STATES = 1_000  # each step measures the distance to all of them


class Recalled(NamedTuple):
    next_states: Array  # (d, n)
    rewards: Array  # (n,); NaN if it was not seen
    terminated: Array
    visits: Array  # of the state with that action


@dataclass(frozen=True)
class Table:
    """There are m transitions, in the order of their pairs. A pair is numbered by its state, and then by its action."""

    states: Array  # (d, s): the distinct ones
    actions: Array  # (k, a): likewise
    pairs: Array  # (m,)
    arrivals: Array  # (m,): the next state's number
    rewards: Array  # (m,)
    terminated: Array  # (m,)

    @classmethod
    def of(cls, windows: Windows) -> "Table | None":
        """Of `windows` of one step; None unless their pairs recur."""
        states, numbers = np.unique(np.hstack([windows.states, windows.next_states]), axis=1, return_inverse=True)
        actions, taken = np.unique(windows.actions, axis=1, return_inverse=True)
        starts, arrivals = numbers.reshape(2, -1)
        pairs = starts * actions.shape[1] + taken.ravel()
        if states.shape[1] > MAX_STATES or (np.bincount(pairs) == 1).sum() > MAX_NOVELTY * len(pairs):
            return None
        order = pairs.argsort(kind="stable")
        return cls(states, actions, *(each[order] for each in (pairs, arrivals, windows.rewards, windows.terminated)))

    def __call__(self, states: Array, actions: Array, uniform: Array | float) -> Recalled:
        """A transition of the nearest pair, picked by a `uniform` draw. An untried one stays, at the lowest reward."""
        starts = _nearest(self.states, states)
        pairs = starts * self.actions.shape[1] + _nearest(self.actions, actions)
        visits = self._firsts[pairs + 1] - self._firsts[pairs]
        rows = np.minimum(self._firsts[pairs] + (uniform * visits).astype(int), self._firsts[pairs + 1] - 1)
        next_states = columns(self.states, np.where(visits, self.arrivals[rows], starts))
        rewards = np.where(visits, self.rewards[rows], self._lowest)
        return Recalled(next_states, rewards, self.terminated[rows] & (visits > 0), visits)

    @cached_property
    def _firsts(self) -> Array:
        return self.pairs.searchsorted(np.arange(self.states.shape[1] * self.actions.shape[1] + 1))

    @cached_property
    def _lowest(self) -> float:
        return float(np.fmin.reduce(self.rewards[~self.terminated], initial=np.nan))


def _nearest(known: Array, points: Array) -> Array:
    return (points.T @ known - (known * known).sum(axis=0) / 2).argmax(axis=1)
