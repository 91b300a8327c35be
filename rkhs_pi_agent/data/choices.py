"""Several choices, each of one option among a few, as one-hot rows side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Choices:
    """There are c choices, with k options in all. Scores, probabilities and one-hot rows are (n, k)."""

    sizes: tuple[int, ...]

    @cached_property
    def firsts(self) -> Array:
        """The column of each choice's first option."""
        return np.cumsum((0, *self.sizes[:-1]))

    @cached_property
    def owners(self) -> Array:
        """The choice that each column belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def options(self) -> Array:
        """Each column's number within its choice."""
        return np.arange(len(self.owners)) - self.firsts[self.owners]

    @cached_property
    def uniform(self) -> Array:
        return 1 / np.array(self.sizes)[self.owners]

    @cached_property
    def table(self) -> Array:
        """Each choice's columns, (c, the largest size), with its last repeated to fill the row."""
        return self.firsts[:, None] + np.minimum(np.arange(max(self.sizes)), np.array(self.sizes)[:, None] - 1)

    def one_hot(self, picks: Array) -> Array:
        """From each choice's option, (n, c)."""
        return picks[:, self.owners] == self.options

    def picks(self, scores: Array) -> Array:
        """Each choice's best option, (n, c). A tie goes to the first."""
        return scores[:, self.table].argmax(axis=2)

    def best(self, scores: Array) -> Array:
        return self.one_hot(self.picks(scores)).astype(scores.dtype)

    def sums(self, values: Array) -> Array:
        """Over each choice's options, (n, c)."""
        return np.add.reduceat(values, self.firsts, axis=1)

    def leads(self, scores: Array) -> Array:
        """How far the best option of its choice is ahead of each."""
        return np.maximum.reduceat(scores, self.firsts, axis=1)[:, self.owners] - scores

    def normalised(self, odds: Array) -> Array:
        return odds / self.sums(odds)[:, self.owners]

    def softmax(self, scores: Array) -> Array:
        return self.normalised(np.exp(-self.leads(scores)))

    def draw(self, probabilities: Array, rng: np.random.Generator) -> Array:
        """The first of exponential clocks to ring is a categorical draw."""
        return self.best(probabilities / rng.standard_exponential(probabilities.shape))
