"""Kernels, and the choice of landmarks that gives them a low rank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

MAX_EXPONENT = 200.0  # no kernel value is below exp(-MAX_EXPONENT)
POWER = 64  # of `NearGaussian`: a power of two, so that squaring alone raises to it


class Kernel(Protocol):
    def __call__(self, left: Array, right: Array) -> Array:
        """(n, d), (m, d) -> (n, m)."""

    def diag(self, points: Array) -> Array:
        """(n, d) -> (n,)."""


def squared_distances(left: Array, right: Array) -> Array:
    """(n, d), (m, d) -> (n, m). Rounding can leave an entry slightly below zero."""
    return _lift(left, 0) @ _lift(right, 1).T


def _lift(points: Array, side: int) -> Array:
    """Rows [|x|², 1, x] and [1, |y|², -2y], whose inner product is |x - y|²."""
    lifted = np.empty((len(points), 2 + points.shape[1]))
    lifted[:, 1 - side] = 1
    lifted[:, 2:] = -2 * points if side else points
    lifted[:, side] = np.vecdot(points, points)
    return lifted


@dataclass(frozen=True)
class Gaussian:
    """exp(-½ |(x - y) / length_scales|²)."""

    length_scales: Array

    def __call__(self, left: Array, right: Array) -> Array:
        return self.against(right)(left)

    def against(self, right: Array) -> Callable[[Array], Array]:
        """The kernel with its second argument fixed, and the work on that done once."""
        lifted = -0.5 * _lift(right / self.length_scales, 1).T
        return partial(self._gram, lifted, -2 * lifted[1].min(initial=0))

    def _gram(self, lifted: Array, largest_square: float, left: Array) -> Array:
        rows = _lift(left / self.length_scales, 0)
        exponent = rows @ lifted
        # Subnormal numbers slow every later product several times over.
        if rows[:, 0].max(initial=0) + largest_square > MAX_EXPONENT:
            exponent.clip(-MAX_EXPONENT, 0, out=exponent)
        return np.exp(exponent, out=exponent)

    def diag(self, points: Array) -> Array:
        return np.ones(len(points))


@dataclass(frozen=True)
class NearGaussian(Gaussian):
    """The rational quadratic (1 + ½ |(x - y) / length_scales|² / POWER)^-POWER, within 0.005 of the Gaussian.

    Squaring uses the processor's vector units, and without AVX-512 NumPy's exponential does not.
    """

    def against(self, right: Array) -> Callable[[Array], Array]:
        lifted = _lift(right / self.length_scales, 1).T / (2 * POWER)
        lifted[1] += 1
        return partial(self._gram, lifted, lifted[1].max(initial=0))

    def _gram(self, lifted: Array, largest_square: float, left: Array) -> Array:
        rows, furthest = _lift(left / self.length_scales, 0), np.exp(MAX_EXPONENT / POWER)
        gram = rows @ lifted
        if rows[:, 0].max(initial=0) / POWER + 2 * largest_square > furthest:
            gram.clip(1, furthest, out=gram)
        np.divide(1.0, gram, out=gram)
        for _ in range(POWER.bit_length() - 1):
            np.square(gram, out=gram)
        return gram


@dataclass(frozen=True)
class ControlAffine:
    """k(x, y) (1 + weight u·v) on rows [x, u]. Its functions are affine in the control u."""

    on_states: Gaussian
    weight: float

    def __call__(self, left: Array, right: Array) -> Array:
        size = len(self.on_states.length_scales)
        gram = self.on_states(left[:, :size], right[:, :size])
        if left.shape[1] > size:
            gram *= 1 + left[:, size:] @ (self.weight * right[:, size:].T)
        return gram

    def diag(self, points: Array) -> Array:
        return 1 + self.weight * (points[:, len(self.on_states.length_scales) :] ** 2).sum(axis=1)


class Cauchy:
    """1 / (1 + |x - y|²). It needs no exponential, and its heavy tail rings little at a kink."""

    def __call__(self, left: Array, right: Array) -> Array:
        return 1 / (1 + squared_distances(left, right))

    def diag(self, points: Array) -> Array:
        return np.ones(len(points))


def pivoted_cholesky(
    kernel: Kernel, points: Array, rank: int, tolerance: float, rng: np.random.Generator | None = None
) -> tuple[Array, Array]:
    """The paper's Gram-Schmidt step: take next the point that the landmarks so far explain least.

    Returns the landmarks' indices, (r,), and features F, (n, r), with F Fᵀ close to the Gram matrix.
    F's rows at the landmarks are lower triangular. It stops short of `rank` once no point has more
    than `tolerance` unexplained, so a singular Gram matrix only lowers r. With `rng`, pivots are drawn
    in proportion to what is unexplained, so they follow the points' density and not their outliers.
    """
    unexplained = kernel.diag(points)
    gram = kernel(points, points) if len(points) <= 8 * rank else None
    rows = np.empty((min(rank, len(points)), len(points)))
    pivots: list[int] = []
    for done, row in enumerate(rows):
        pivot = int(unexplained.argmax())
        if unexplained[pivot] <= tolerance:
            break
        if rng is not None:
            odds = (unexplained * (unexplained > tolerance)).cumsum()
            pivot = int(odds.searchsorted(rng.random() * odds[-1], side="right"))
        column = kernel(points[pivot : pivot + 1], points)[0] if gram is None else gram[pivot]
        np.subtract(column, rows[:done, pivot] @ rows[:done], out=row)
        row *= float(unexplained[pivot]) ** -0.5
        unexplained -= row * row
        unexplained[pivot] = 0
        pivots.append(pivot)
    return np.array(pivots, dtype=int), rows[: len(pivots)].T
