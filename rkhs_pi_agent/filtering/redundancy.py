"""Finding the dimensions of the state that are constant, or are linear in earlier ones."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, evenly

FEWEST = 8  # fewer cost the regressions little, and a copy in other units may be just what the reward measures
EXACT = 1e-9  # the share of a dimension's variance that may be left: above float32's rounding, below any sensor's noise


@dataclass(frozen=True, eq=False)
class Redundancy:
    dimensions: Array  # (m,)
    weights: Array  # (m, d + 1): each as a sum of the others, and a constant

    @classmethod
    def of(cls, readings: Array, constant: Array, eligible: Array) -> "Redundancy | None":
        """Among the `eligible` dimensions, (d,), of `readings`, (n, d); None if there are only a few."""
        if eligible.sum() <= FEWEST:
            return None
        varying, mean = np.flatnonzero(eligible & ~constant), readings.mean(axis=0)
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


def _independent(correlations: Array) -> Array:
    """Whether each dimension adds to those before it. This is Cholesky's elimination, skipping empty pivots."""
    left, own = correlations.copy(), np.zeros(len(correlations), bool)
    for at in range(len(own)):
        own[at] = left[at, at] > EXACT
        if own[at]:
            left[at:, at:] -= np.outer(left[at:, at], left[at, at:]) / left[at, at]
    return own
