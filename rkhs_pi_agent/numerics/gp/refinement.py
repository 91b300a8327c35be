"""Correcting a ridge regression of some rows into that of all, a block of rows at a time."""

from collections.abc import Iterable

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


def refine(weights: Array, penalties: Array, blocks: Iterable[tuple[Array, Array]]) -> Array:
    """The weights, (c, outputs), that minimise |targets - design weights|² + Σ penalties weights².

    `blocks` gives the rows of the design and targets. An infinite penalty keeps its weight at zero.
    Solving for the change to `weights` lets directions that are singular to rounding stay as they were.
    """
    gram, moments = np.zeros((len(weights), len(weights))), np.zeros_like(weights)
    for design, targets in blocks:
        gram += design.T @ design
        moments += design.T @ (targets - design @ weights)
    refined = weights.copy()
    for output, penalty in enumerate(penalties.T):
        free = np.isfinite(penalty)
        pull = moments[free, output] - penalty[free] * weights[free, output]
        refined[free, output] += np.linalg.lstsq(gram[np.ix_(free, free)] + np.diag(penalty[free]), pull, 1e-14)[0]
    return refined
