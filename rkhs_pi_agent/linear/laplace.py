"""The paper's Laplace approximation, for where Ψ̄ is too small to trust.

A regression's error is absolute, so ∇ log Ψ̄ is noise where Ψ̄ is small. There Ψ̄ is replaced by a sum over its local
modes μ, with heights h and precisions P, of h exp(-½ (x - μ)ᵀ P (x - μ)), whose policy steers back towards them.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.linear.expansion import Expansion
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.kernels import squared_distances
from rkhs_pi_agent.numerics.polynomials import Quadratic, monomial_count, monomials


@dataclass(frozen=True)
class Laplace:
    """Ψ̄ where it is large, the modes' Gaussians where it is small, and a blend of their logs between."""

    expansion: Expansion
    peak: float  # of the unscaled expansion
    modes: Array  # (modes, d)
    log_heights: Array  # (modes,)
    precisions: Array  # (modes, d, d)

    def log(self, states: Array) -> Array:
        """log Ψ̄: (n, d) -> (n,)."""
        offsets = states - self.modes[:, None]
        gaussians = self.log_heights[:, None] - 0.5 * (offsets * (offsets @ self.precisions)).sum(axis=-1)
        fallback = np.logaddexp.reduce(gaussians)
        own = np.log(np.maximum(self.expansion.unscaled(states), CONSTANTS.floor))
        # Both must be large: far from every mode, a large Ψ̄ is a ripple of the regression.
        band = np.log(CONSTANTS.trusted / CONSTANTS.distrusted)
        level = np.minimum(own, fallback + band) - np.log(self.peak * CONSTANTS.distrusted)
        trust = (level / band).clip(0, 1)
        return self.expansion.log_scale + trust * own + (1 - trust) * fallback


def with_fallback(expansion: Expansion, states: Array) -> Laplace:
    """Find Ψ̄'s modes among `states`, (n, d), and fit a Gaussian to the basin of each.

    Fitting the basin, not the Hessian at the mode, keeps the regression's ripples out of the curvature.
    """
    candidates = states[evenly(len(states), CONSTANTS.mode_candidates)]
    values = expansion.unscaled(candidates)
    peak = max(float(values.max()), CONSTANTS.floor)
    points, scales = candidates / expansion.kernel.length_scales, expansion.kernel.length_scales
    basins = _basins(points, values, peak)
    logs, modes = np.log(np.maximum(values, CONSTANTS.floor)), [basin[0] for basin in basins]
    precisions = [_precision(points[basin] - points[basin[0]], logs[basin[0]] - logs[basin]) for basin in basins]
    return Laplace(expansion, peak, candidates[modes], logs[modes], np.array(precisions) / np.outer(scales, scales))


def _basins(points: Array, values: Array, peak: float) -> list[Array]:
    """Indices of each mode's basin, highest first: a point joins its nearest higher one, unless Ψ̄ dips between."""
    order = np.argsort(-values)
    high = order[: max(int((values > CONSTANTS.distrusted * peak).sum()), 1)]
    distances = squared_distances(points[high], points[high])
    distances[~np.tri(len(high), k=-1, dtype=bool)] = np.inf
    parents = distances.argmin(axis=1)
    # No dip fits between points that are much closer than the bandwidth.
    apart = np.flatnonzero(distances.min(axis=1) > 0.25**2)[1:]
    midpoints = (points[high[apart]] + points[high[parents[apart]]]) / 2
    saddles = values[squared_distances(midpoints, points).argmin(axis=1)]
    roots = apart[saddles <= 0.5 * values[high[apart]]]
    parents[roots] = roots
    labels = parents
    while (labels != labels[labels]).any():
        labels = labels[labels]
    modes = [mode for mode in np.unique(labels) if mode == 0 or values[high[mode]] > CONSTANTS.trusted * peak]
    return [high[labels == mode] for mode in modes[: CONSTANTS.max_modes]]


def _precision(offsets: Array, drops: Array) -> Array:
    """P, (d, d), in units of the bandwidth, from the `drops` of log Ψ̄, (n,), at `offsets` from the mode, (n, d).

    It is as steep as the basin's steepest side. A wider one would hide the edge of a slit.
    """
    size = offsets.shape[1]
    if len(offsets) < 2 * monomial_count(size, 2):
        return np.eye(size)
    quadratic = Quadratic.from_coefficients(np.linalg.lstsq(monomials(offsets, 2), drops)[0], size)
    curvatures, axes = np.linalg.eigh(quadratic.curvature)
    precision = (axes * curvatures.clip(1 / (1 + (offsets**2).sum(axis=1).max()))) @ axes.T
    tails = drops >= min(1.0, drops.max())
    fitted = 0.5 * (offsets[tails] * (offsets[tails] @ precision)).sum(axis=1)
    return precision * max(np.quantile(drops[tails] / (fitted + 1e-12), 0.9), 1.0)
