"""Finding the dimensions of the state that are constant, mere noise, or linear in earlier ones."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly, is_binary, standardised

FEWEST = 8  # fewer cost the regressions little, and a copy in other units may be just what the reward measures
EXACT = 1e-9  # the share of a dimension's variance that may be left: above float32's rounding, below any sensor's noise
CHANCE = 5.5  # standard errors of a correlation, which hardly one pair in ten million passes
MIN_ROWS = 300  # in fewer, a correlation of 0.3 would pass for chance


@dataclass(frozen=True, eq=False)
class Redundancy:
    dimensions: Array  # (m,)
    weights: Array  # (m, d + 1): each as a sum of the others, and a constant

    @classmethod
    def of(cls, readings: Array, idle: Array, eligible: Array) -> "Redundancy | None":
        """Among the `eligible` dimensions, (d,), of `readings`, (n, d); None if there are only a few.

        Those that are `idle` are taken to stay at their means.
        """
        varying, mean = np.flatnonzero(eligible & ~idle), readings.mean(axis=0)
        centred = readings[:, varying] - mean[varying]
        scatter = centred.T @ centred
        sizes = np.sqrt(scatter.diagonal())
        correlations = scatter / np.outer(sizes, sizes)
        own = _independent(correlations)
        if eligible.sum() - own.sum() < FEWEST:
            return None
        if 2 * own.sum() > len(np.unique(centred[evenly(len(centred), 2_000)], axis=0)):
            own[:] = True  # so few readings would make any dimension look like a sum of the others
        weights = np.zeros((len(mean), len(mean)))
        shares = np.linalg.lstsq(correlations[np.ix_(own, own)], correlations[np.ix_(own, ~own)])[0]
        weights[np.ix_(varying[~own], varying[own])] = shares.T * sizes[~own, None] / sizes[own]
        dimensions = np.setdiff1d(np.flatnonzero(eligible), varying[own])[int(not own.any()) :]
        if len(dimensions) < FEWEST:
            return None
        return cls(dimensions, np.column_stack([weights, mean - weights @ mean])[dimensions])

    def restore(self, states: Array) -> None:
        """Fill in its dimensions of `states`, (d, n), from the others."""
        states[self.dimensions] = self.weights[:, :-1] @ states + self.weights[:, -1:]


def is_noise(sample: Sample) -> Array:
    """Whether each dimension is unrelated to all that came before or with it, and foretells no move and no reward.

    A context that is drawn afresh at each step may matter in ways that no correlation shows. So a switch is never
    noise, and nor is anything unless some dimension does persist.
    """
    sample = sample[evenly(len(sample), 5_000)]
    before, after, actions = (standardised(each.T) for each in (sample.states, sample.next_states, sample.actions))
    alongside = _correlated(after, after) & ~np.eye(len(after), dtype=bool)
    follows = _correlated(after, np.vstack([before, actions])).any(axis=1)
    noise = ~(follows | alongside.any(axis=1) | is_binary(after)) & before.any(axis=1)
    if noise.sum() < FEWEST or len(sample) < MIN_ROWS or not follows.any():
        return np.zeros_like(noise)
    known, costs = np.vstack([before[~noise], actions]), np.nan_to_num(sample.costs)
    outcomes, design = np.vstack([after[~noise], costs]), np.vstack([known, known**2, np.ones(len(sample))]).T
    surprises = standardised(outcomes - (design @ np.linalg.lstsq(design, outcomes.T)[0]).T).clip(-3, 3)
    terms = (standardised(before[noise] * factor).clip(-3, 3) for factor in (1, before[noise], *actions))
    noise[noise] = ~np.any([_correlated(each, surprises) for each in terms], axis=(0, 2))
    return noise


def _correlated(first: Array, second: Array) -> Array:
    """Beyond chance, for each pair of their standardised rows."""
    return np.abs(first @ second.T) > CHANCE * np.sqrt(first.shape[1])


def _independent(correlations: Array) -> Array:
    """Whether each dimension adds to those before it. This is Cholesky's elimination, skipping empty pivots."""
    left, own = correlations.copy(), np.zeros(len(correlations), bool)
    for at in range(len(own)):
        own[at] = left[at, at] > EXACT
        if own[at]:
            left[at:, at:] -= np.outer(left[at:, at], left[at, at:]) / left[at, at]
    return own
