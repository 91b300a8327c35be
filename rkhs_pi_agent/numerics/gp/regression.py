"""Smooth functions of a state x and a control u: a polynomial plus a Nyström Gaussian process.

    f(x, u) = θ · m(x, u) + Σⱼ wⱼ k(x, xⱼ) (1 + weight u·uⱼ)

The monomials m have free coefficients θ. The r landmarks (xⱼ, uⱼ) come from pivoted Cholesky, and marginal likelihood
chooses the kernel and the ridge on w. Inputs are rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from rkhs_pi_agent.numerics.algebra import in_blocks
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.evidence import Evidence, best_ridges
from rkhs_pi_agent.numerics.gp.kernels import ControlAffine, Gaussian, pivoted_cholesky
from rkhs_pi_agent.numerics.gp.refinement import refine
from rkhs_pi_agent.numerics.polynomials import monomial_count, monomials

ROUNDING = 1e-6  # observations often come as float32
DOUBLE_ROUNDING = 1e-13


@dataclass(frozen=True)
class RegressionSettings:
    tuning_rows: int = 120  # for the marginal likelihood, whose cost is cubic in them
    landmark_pool: int = 500  # the rows among which landmarks are chosen, which bounds the pivoting's cost
    max_rows: int = 50_000  # a larger sample is tuned and fitted on this many, then refined on all
    block_rows: int = 600  # so that a block of kernel values stays in the cache
    rows_per_term: int = 4  # with fewer, the polynomial's degree is lowered
    min_variance: float = 1e-4  # a combination of standardised monomials that varies less counts as constant
    min_evidence: float = 5.0  # nats that the kernel must win over pure noise


REGRESSION = RegressionSettings()


@dataclass(frozen=True)
class Regression:
    """Maps rows [state, control] to several outputs. The kernel part is affine in the control."""

    centre: Array
    spread: Array
    degree: int
    coefficients: Array  # (monomials, outputs)
    kernel: ControlAffine
    landmarks: Array  # (r, inputs), standardised
    weights: Array  # (r, outputs)
    ridges: Array  # (outputs,): the noise's variance over the kernel's
    variances: Array  # (outputs,): the kernel's prior variance

    def __call__(self, inputs: Array) -> Array:
        """(n, inputs) -> (n, outputs)."""
        if len(inputs) > REGRESSION.max_rows:
            return np.vstack([self(inputs[rows]) for rows in _blocks(len(inputs))])
        points = (inputs - self.centre) / self.spread
        outputs = monomials(points, self.degree) @ self.coefficients
        if len(self.landmarks):
            outputs += in_blocks(lambda rows: self.kernel(rows, self.landmarks) @ self.weights, points)
        return outputs

    def kernel_part(self, states: Array) -> Array:
        """(n, d) -> (n, outputs, 1 + k): its value at zero control, then its slopes."""

        def parts(points: Array) -> Array:
            return (self._state_kernel(points) @ self._affine_weights).reshape(len(points), self.weights.shape[1], -1)

        size = states.shape[1]
        return in_blocks(parts, (states - self.centre[:size]) / self.spread[:size])

    def residual_std(self, inputs: Array) -> Array:
        """The prior deviation that values at the landmarks leave unexplained, (n, outputs)."""

        def deviations(points: Array) -> Array:
            features = self.features(points)
            return np.sqrt(np.outer((self.kernel.diag(points) - np.vecdot(features, features)).clip(0), self.variances))

        return in_blocks(deviations, (inputs - self.centre) / self.spread)

    @cached_property
    def factor(self) -> Array:
        """Cholesky's, of the landmarks' Gram matrix."""
        return np.linalg.cholesky(self.kernel(self.landmarks, self.landmarks) + 1e-10 * np.eye(len(self.landmarks)))

    def features(self, points: Array) -> Array:
        """Standardised inputs -> (n, r), whose products approximate the kernel."""
        gram = self.kernel(points, self.landmarks)
        return _features(self._inverse_factor, gram) if gram.size else gram

    @cached_property
    def _inverse_factor(self) -> Array:
        return dtrtri(self.factor, lower=True)[0]

    @cached_property
    def _state_kernel(self) -> Callable[[Array], Array]:
        return self.kernel.on_states.against(self.landmarks[:, : len(self.kernel.on_states.length_scales)])

    @cached_property
    def _affine_weights(self) -> Array:
        controls = self.landmarks[:, len(self.kernel.on_states.length_scales) :]
        factors = monomials(self.kernel.weight * controls, 1)
        return np.hstack([column[:, None] * factors for column in self.weights.T])


def standardisation(states: Array) -> tuple[Array, Array]:
    """The mean and spread of each dimension. A constant dimension gets a spread that hides its rounding."""
    centre = states.mean(axis=0)
    return centre, np.where(is_constant(states), 1 + np.abs(centre), states.std(axis=0))


def is_constant(states: Array) -> Array:
    """Whether each dimension varies by rounding alone. In float64, a small range is a large offset's doing."""
    widths, sizes = np.ptp(states, axis=0), np.abs(states[0])
    constant = widths <= DOUBLE_ROUNDING * sizes
    for dim in np.flatnonzero(~constant & (widths <= 4 * ROUNDING * sizes)):
        constant[dim] = (states[:, dim] == states[:, dim].astype(np.float32)).all()
    return constant


def regress(
    states: Array,
    controls: Array,
    targets: Array,
    *,
    degree: int,
    rank: int,
    previous: Regression | None = None,
    min_evidence: float = REGRESSION.min_evidence,
    minor: Array | None = None,
) -> Regression:
    """Fit `targets`, (n, outputs). An output gets a kernel part only if the evidence calls for one."""
    if len(states) > REGRESSION.max_rows:
        rows = evenly(len(states), REGRESSION.max_rows)
        some = states[rows], controls[rows], targets[rows]
        first = regress(*some, degree=degree, rank=rank, previous=previous, min_evidence=min_evidence, minor=minor)
        return _on_all_rows(first, np.hstack([states, controls]), targets)
    count, size = states.shape
    centre, spread = standardisation(states)
    points = np.hstack([(states - centre) / spread, controls])
    while degree > 0 and count < REGRESSION.rows_per_term * monomial_count(points.shape[1], degree):
        degree -= 1
    basis, to_monomials = _orthonormal(monomials(points, degree), degree)
    level = np.median(targets, axis=0)  # left in, a large one would leak through the basis's rounding
    coefficients = basis.T @ (targets - level)
    residuals = targets - level - basis @ coefficients
    curved = residuals.std(axis=0) > ROUNDING * np.ptp(targets, axis=0) + DOUBLE_ROUNDING * np.abs(level)

    kernel = ControlAffine(Gaussian(np.ones(size)), 1.0)
    landmarks, weights = points[:0], np.zeros((0, targets.shape[1]))
    ridges, variances = np.ones(targets.shape[1]), np.zeros(targets.shape[1])
    if curved.any() and count > basis.shape[1] + 1:
        few = evenly(count, REGRESSION.tuning_rows + basis.shape[1])
        tuning = residuals[few]
        if previous and count > 4 * len(few):
            tuning = tuning - _noise(previous, np.hstack([states[few], controls[few]]), targets[few])
        evidence = Evidence(points[few, :size], controls[few], basis[few], tuning[:, curved], minor)
        kernel = evidence.maximise(previous.kernel if previous else None)
        pool = points[evenly(count, REGRESSION.landmark_pool)]
        pivots, factor = pivoted_cholesky(kernel, pool, rank, tolerance=1e-9)
        features = _features(dtrtri(factor[pivots], lower=True)[0], kernel(points, pool[pivots]))
        loadings, shift, ridges, variances = _ridge(features, basis, residuals * curved, min_evidence)
        if loadings.any():
            landmarks, coefficients = pool[pivots], coefficients + shift
            weights = solve_triangular(factor[pivots].T, loadings)

    centre, spread = (
        np.append(centre, np.zeros(controls.shape[1])),
        np.append(spread, np.ones(controls.shape[1])),
    )
    coefficients = to_monomials @ coefficients
    coefficients[0] += level
    return Regression(centre, spread, degree, coefficients, kernel, landmarks, weights, ridges, variances)


def _on_all_rows(first: Regression, inputs: Array, targets: Array) -> Regression:
    """Keep the kernel, landmarks and ridges of `first`, and correct its weights."""
    points = (inputs - first.centre) / first.spread
    few = monomials(points[evenly(len(points), REGRESSION.max_rows)], first.degree)
    to_monomials = _orthonormal(few, first.degree)[1] * np.sqrt(len(few))
    factor, terms = first.factor, to_monomials.shape[1]

    def design(rows: slice) -> Array:
        return np.hstack([monomials(points[rows], first.degree) @ to_monomials, first.features(points[rows])])

    weights = np.vstack([np.linalg.lstsq(to_monomials, first.coefficients)[0], factor.T @ first.weights])
    penalties = np.zeros_like(weights)
    penalties[terms:] = np.where(first.variances > 0, first.ridges, np.inf)
    weights = refine(weights, penalties, ((design(rows), targets[rows]) for rows in _blocks(len(points))))
    on_landmarks = solve_triangular(factor.T, weights[terms:])
    return replace(first, coefficients=to_monomials @ weights[:terms], weights=on_landmarks)


def _features(inverse_factor: Array, gram: Array) -> Array:
    """Rows whose products approximate the kernel, from its values at the landmarks, (n, r), which are overwritten.

    BLAS multiplies by a triangle at twice the rate that it solves one.
    """
    return dtrmm(1.0, inverse_factor, gram.T, lower=True, overwrite_b=True).T


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + REGRESSION.block_rows) for start in range(0, count, REGRESSION.block_rows)]


def _noise(previous: Regression, inputs: Array, targets: Array) -> Array:
    """Most of the noise in `targets`, by an earlier fit. Left in, it would hide the length scales from so few rows."""
    if len(previous.centre) != inputs.shape[1]:
        return np.zeros_like(targets)
    usual = 3 * np.sqrt(previous.ridges * previous.variances)
    return 0.9 * (targets - previous(inputs)).clip(-usual, usual)


def _orthonormal(design: Array, degree: int) -> tuple[Array, Array]:
    """An orthonormal basis for `design`, and the map from weights on it to weights on the design.

    It leaves out combinations that hardly vary: a weight on one would be huge, and wrong off the data.
    """
    centring = np.eye(design.shape[1])
    centring[0, 1:] = -design[:, 1:].mean(axis=0)
    squares, directions = np.linalg.eigh(centring.T @ (design.T @ design) @ centring)
    kept = squares > len(design) * (REGRESSION.min_variance if degree == 2 else ROUNDING**2 * len(squares))
    transform = centring @ directions[:, kept] / np.sqrt(squares[kept])
    return design @ transform, transform


def _ridge(features: Array, basis: Array, residuals: Array, min_evidence: float) -> tuple[Array, ...]:
    """Penalised weights of `features` beside free ones of `basis`, to which `residuals` are orthogonal."""
    overlap = basis.T @ features
    features = features - basis @ overlap
    spectrum, vectors = np.linalg.eigh(features.T @ features)
    kept = spectrum > max(1e-14 * spectrum[-1], 1e-13)
    spectrum, vectors = spectrum[kept, None], vectors[:, kept]
    moments = vectors.T @ (features.T @ residuals)
    freedom = len(basis) - basis.shape[1]
    ridges, variances, gains = best_ridges(spectrum[:, 0], moments**2 / spectrum, (residuals**2).sum(axis=0), freedom)
    loadings = vectors @ (moments / (spectrum + ridges)) * (gains > min_evidence)
    return loadings, -overlap @ loadings, ridges, variances * (gains > min_evidence)
