"""Nyström regression on a set of n support states, factorised once for many functions.

    k(x, z) = 1 / (1 + |x − z|² / ℓ²)        w = (K Kᵀ + ridge K_zz)⁻¹ K y

K, (r, n), is Cauchy's kernel between r landmarks z and the whitened support, K_zz that among the landmarks, and y the
values to fit. Inside a basis, points are columns, (d, n): NumPy is several times faster along the long axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrs

from rkhs_pi_agent.numerics.algebra import column_dots
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.kernels import Cauchy, pivoted_cholesky, squared_distances
from rkhs_pi_agent.numerics.gp.regression import standardisation
from rkhs_pi_agent.numerics.polynomials import monomials


@dataclass(frozen=True)
class Features:
    """n states in a basis's coordinates, and their kernel values."""

    points: Array  # (d, n)
    inside: Array  # (d, n): the same, moved into the basis's box
    kernel: Array  # (r, n)


@dataclass(frozen=True)
class Basis:
    """Whitened coordinates for a region of state space, and the kernel's landmarks in them.

    The kernel is held level outside the box from `low` to `high`, where no support could check it.
    """

    centre: Array  # (d, 1)
    whitening: Array  # (d, d)
    length_scale: float
    low: Array  # (d, 1)
    high: Array  # (d, 1)
    landmarks: Array  # (r, d)

    def features(self, states: Array) -> Features:
        points = self.whitening @ np.subtract(states.T, self.centre, order="C")
        lifted = np.empty((len(points) + 2, len(states)))
        lifted[0] = 1
        inside = np.minimum(np.maximum(points, self.low), self.high, out=lifted[2:])
        lifted[1] = column_dots(inside, inside)
        kernel = self._lifted_landmarks @ lifted
        return Features(points, inside, np.divide(1.0, kernel, out=kernel))

    def kernel_gradient(self, features: Features, weights: Array) -> Array:
        """The gradient of `weights @ features.kernel` in the coordinates, (d, n)."""
        sums = (self._affine_landmarks * weights) @ features.kernel**2
        return (sums[1:] - sums[0] * features.inside) * (features.inside == features.points)

    @cached_property
    def _lifted_landmarks(self) -> Array:
        """With these, one matrix product gives 1 + |x - y|² / length_scale²."""
        norms = self.length_scale**2 + (self.landmarks**2).sum(axis=1)
        return np.column_stack([norms, np.ones(len(norms)), -2 * self.landmarks]) / self.length_scale**2

    @cached_property
    def _affine_landmarks(self) -> Array:
        return monomials(self.landmarks, 1).T.copy() * (2 / self.length_scale**2)


@dataclass(frozen=True)
class Resolution:
    """How finely a regressor follows a function."""

    rank: int
    width: float  # the kernel's length scale, in spacings of the landmarks
    ridge: float
    roundness: float  # added to the correlations' eigenvalues: near 0 it whitens fully, from 1 on hardly
    pool_per_landmark: int = 4  # candidates for each landmark, which bounds the pivoting's cost


class NystromRegressor:
    """Regresses any function's values at `states` on the kernel, by one matrix product."""

    def __init__(self, states: Array, resolution: Resolution, rng: np.random.Generator) -> None:
        rank = resolution.rank
        centre, whitening = _whiten(states, resolution.roundness)
        points = (states - centre) @ whitening.T
        pool = rng.permutation(points)[: resolution.pool_per_landmark * rank]
        length_scale = resolution.width * _spacing(pool, rank)
        pivots, factor = pivoted_cholesky(Cauchy(), pool / length_scale, rank, tolerance=1e-7, rng=rng)
        low, high = points.min(axis=0)[:, None], points.max(axis=0)[:, None]
        self.basis = Basis(centre[:, None], whitening, length_scale, low, high, pool[pivots])
        self.features = self.basis.features(states)
        self.design = monomials(points, 2).T.copy()
        kernel, triangle = self.features.kernel, factor[pivots]
        normal = kernel @ kernel.T + resolution.ridge * triangle @ triangle.T
        normal.flat[:: len(normal) + 1] *= 1 + 1e-12
        self._factor = np.asfortranarray(np.linalg.cholesky(normal))
        self._affine_projection = _ridge_operator(monomials(points, 1), 1e-6)

    def kernel_weights(self, values: Array) -> Array:
        """(n, ...) -> (r, ...)."""
        return dpotrs(self._factor, self.features.kernel @ values, lower=True)[0]

    def affine_and_kernel_weights(self, values: Array) -> tuple[Array, Array]:
        """An affine fit, (1 + d, ...), and kernel weights for what it leaves, (r, ...)."""
        affine = self._affine_projection @ values
        return affine, self.kernel_weights(values - self.design[: len(affine)].T @ affine)


def _ridge_operator(design: Array, ridge: float) -> Array:
    gram = design.T @ design + ridge * np.eye(design.shape[1])
    return cho_solve(cho_factor(gram, check_finite=False), design.T, check_finite=False)


def _whiten(states: Array, roundness: float) -> tuple[Array, Array]:
    centre, spread = standardisation(states)
    standard = (states - centre) / spread
    variances, directions = np.linalg.eigh(standard.T @ standard / len(states))
    return centre, (directions / np.sqrt(variances + roundness)).T / spread


def _spacing(points: Array, count: int) -> float:
    """How far a point can be from the nearest of `count` others."""
    count = min(count, len(points) // 2)
    nearest = squared_distances(points[count:], points[:count]).min(axis=1)
    return float(np.sqrt(max(np.quantile(nearest, 0.95), 1e-4)))
