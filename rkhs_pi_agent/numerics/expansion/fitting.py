"""Regression with a kernel expansion: descent on all its parameters, and the ridge solution for its weights."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.numerics.expansion.descent import Descent, Loss, Rates, logistic, squared
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.threads import together

RIDGE = 0.03  # the prior precision of a weight, in units of one observation's
POINTS_AT_ONCE = 960  # a multiple of the SIMD width, and few enough to sum in float32


def fit_expansion(
    start: KernelExpansion | None,
    points: Array,
    targets: Array,
    rng: np.random.Generator,
    *,
    metrics: int,
    steps: int,
    loss: Loss = squared,
    rates: Rates = Rates(),  # noqa: B008
    odds: Array | None = None,
    landmark_odds: Array | None = None,
) -> KernelExpansion:
    """Fit `targets`, (m, n), at `points`, (d, n), drawn by `odds`. With no `start` it takes more and longer steps."""
    offset, unit = (np.zeros(1), np.ones(1)) if loss is logistic else (targets.mean(axis=1), spread(targets))
    sizes = np.linspace(0.6, 0, steps) if start else np.linspace(1, 0, 3 * steps + 200)
    start = (start or KernelExpansion.constant(len(points), offset)).rescaled(points.mean(axis=1), spread(points))
    start = start.grown(metrics, points, odds if landmark_odds is None else landmark_odds, rng)
    descent = Descent(start, offset, unit, loss, rates)
    descent.run(points, targets, odds, sizes, rng)
    return descent.expansion


@dataclass(frozen=True)
class Posterior:
    """Of weights W on an expansion's features φ, given Σ c |y − W φ|² + ridge |W|² with unit noise."""

    mean: Array  # (m, features)
    factor: Array  # the lower Cholesky factor of the precision, Σ c φ φᵀ + ridge I

    @classmethod
    def of(
        cls, expansion: KernelExpansion, points: Array, targets: Array, counts: Array, ridge: float = RIDGE
    ) -> "Posterior":
        """From `points`, (d, n), `targets`, (m, n), and c = `counts`, (n,). Blocks are summed in float64."""
        size, starts = expansion.weights.shape[1], np.arange(0, len(counts), POINTS_AT_ONCE)
        shares = np.array_split(starts, min(1 + len(starts) // 4, 4))
        sums = together(partial(_sums, expansion, points, targets, counts, share) for share in shares)
        precision, moments = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
        rounding = 2e-6 * precision.diagonal()  # keeps a float32 product positive definite
        try:
            factor = cholesky(precision + np.diag(ridge + rounding), lower=True)
        except np.linalg.LinAlgError:  # the rounding errors of duplicate points add up
            factor = cholesky(precision + np.diag(ridge + size * rounding), lower=True)
        return cls(cho_solve((factor, True), moments).T, factor)

    def deviations(self, count: int, rng: np.random.Generator) -> Array:
        """Draws D, (count, features), scaled so that |D φ|² estimates the posterior variance at φ."""
        draws = rng.standard_normal((len(self.factor), count)) / np.sqrt(count)
        return solve_triangular(self.factor, draws, lower=True, trans="T").T


def _sums(
    expansion: KernelExpansion, points: Array, targets: Array, counts: Array, starts: Array
) -> tuple[Array, Array]:
    """Σ c φ φᵀ and Σ c φ yᵀ, over the blocks of points that begin at `starts`."""
    size = expansion.weights.shape[1]
    precision, moments = np.zeros((size, size)), np.zeros((size, len(targets)))
    for start in starts:
        block = slice(start, start + POINTS_AT_ONCE)
        roots = np.sqrt(counts[block], dtype=np.float32)
        features = expansion.features(points[:, block]) * roots
        precision += features @ features.T
        moments += features @ (targets[:, block] * roots).T.astype(np.float32)
    return precision, moments


def robust_counts(sizes: Array) -> Array:
    """The weights that make least squares Charbonnier's loss, for errors of these `sizes`, (n,)."""
    return 1 / np.hypot(1, sizes / (2 * np.median(sizes) or 1))
