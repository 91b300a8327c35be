"""Polynomials of degree two at most: the parametric part of every fitted function."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from rkhs_pi_agent.numerics.algebra import column_dots, small_eigh
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.numerics.robust import robust_least_squares

MAX_TERMS = 250  # of a quadratic form, whose robust fit is cubic in them


@cache
def _pairs(size: int) -> tuple[Array, Array]:
    return np.triu_indices(size)


def monomial_count(size: int, degree: int) -> int:
    return (1, 1 + size, (1 + size) * (2 + size) // 2)[degree]


def monomials(points: Array, degree: int) -> Array:
    """(n, d) -> (n, p): the constant, then the coordinates, then their products, up to `degree`."""
    columns = [np.ones((len(points), 1)), points][: degree + 1]
    if degree == 2:
        first, second = _pairs(points.shape[1])
        columns.append(points[:, first] * points[:, second])
    return np.concatenate(columns, axis=1)


@dataclass(frozen=True)
class Quadratic:
    """constant + slope·x + ½ xᵀ curvature x, at points that are columns: (d, n)."""

    constant: float
    slope: Array
    curvature: Array

    @classmethod
    def from_coefficients(cls, coefficients: Array, size: int) -> "Quadratic":
        """From the weights of `monomials`, of any degree."""
        padded = np.zeros(monomial_count(size, 2))
        padded[: len(coefficients)] = coefficients
        upper = np.zeros((size, size))
        upper[_pairs(size)] = padded[1 + size :]
        return cls(float(padded[0]), padded[1 : 1 + size], upper + upper.T)

    def __call__(self, points: Array) -> Array:
        return self.constant + column_dots(points, self._mean_slope(points))

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        """The values, (n,), and gradients, (d, n)."""
        mean_slope = self._mean_slope(points)
        return self.constant + column_dots(points, mean_slope), 2 * mean_slope - self.slope[:, None]

    def _mean_slope(self, points: Array) -> Array:
        """On the way from zero to each point."""
        slopes = self._half_curvature @ points
        slopes += self.slope[:, None]
        return slopes

    @cached_property
    def _half_curvature(self) -> Array:
        return self.curvature / 2


def convex_part(curvature: Array) -> Array:
    """The nearest positive semi-definite matrix."""
    values, vectors = small_eigh(curvature)
    return curvature if values[0] >= 0 else (vectors * np.maximum(values, 0)) @ vectors.T


def quadratic_form(form: Array, points: Array) -> Array:
    """[x; 1]ᵀ `form` [x; 1] for each column x of `points`: (d + 1, d + 1), (d, n) -> (n,)."""
    return np.einsum("dn,dn->n", points, form[:-1, :-1] @ points + 2 * form[:-1, -1:]) + form[-1, -1]


def fit_quadratic_form(points: Array, values: Array, diagonal: bool = False) -> Array | None:
    """The symmetric form that fits `values` robustly; None if its terms are too many for the points."""
    size, count = points.shape
    first, second = np.triu_indices(size + 1)
    kept = (first == second) | (second == size) | (not diagonal)
    if kept.sum() > min(count * 3 // 4, MAX_TERMS):
        return None
    scale = spread(points)
    standardise = np.diag(np.append(1 / scale, 1))
    standardise[:-1, -1] = -points.mean(axis=1, dtype=float) / scale
    standard, pairs = standardise @ np.vstack([points, np.ones(count)]), (first[kept], second[kept])
    design, form = standard[pairs[0]] * standard[pairs[1]], np.zeros((size + 1, size + 1))
    form[pairs] = robust_least_squares(design, values[None])[0]
    return standardise.T @ (form + form.T) @ standardise / 2
