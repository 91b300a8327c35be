"""Least squares that a few wild rows do not sway."""

import numpy as np

from rkhs_pi_agent.numerics.algebra import least_squares
from rkhs_pi_agent.numerics.arrays import Array, quantile


def robust_least_squares(design: Array, targets: Array, usual: float = 0.75) -> Array:
    """W, (m, p), such that `targets`, (m, n), ≈ W `design`, (p, n).

    Each round refits with Tukey's biweight, which rejects a row at ten times the `usual` quantile of the errors.
    Gaussian noise loses almost no efficiency by that.
    """
    design, targets, weights = design.astype(float, "C"), targets.astype(float, "C"), np.ones(design.shape[1])
    sizes = np.sqrt(np.mean(design**2, axis=1, keepdims=True))
    sizes[sizes < 1e-30] = 1
    design /= sizes
    rounding = 1e-5 * np.abs(targets).mean(axis=1, keepdims=True) + 1e-300
    for _ in range(4):
        weighted = design * weights
        solution = least_squares(weighted @ design.T, weighted @ targets.T, rcond=1e-11).T
        errors = np.abs(targets - solution @ design)
        worst = (errors / (quantile(errors, usual)[:, None] + rounding)).max(axis=0)
        weights = np.maximum(1 - (worst / max(10, 2 * float(quantile(worst, 0.5)))) ** 2, 0) ** 2
    return solution / sizes.T
