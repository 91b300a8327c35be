import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime

from rkhs_pi_agent.numerics.algebra import least_squares
from rkhs_pi_agent.numerics.arrays import quantile
from rkhs_pi_agent.numerics.gp import regression
from rkhs_pi_agent.numerics.gp.evidence import Evidence, ignored_dimensions
from rkhs_pi_agent.numerics.gp.kernels import Cauchy, Gaussian, NearGaussian, pivoted_cholesky
from rkhs_pi_agent.numerics.polynomials import monomials

generators, sizes = st.integers(0, 2**16).map(np.random.default_rng), st.integers(1, 4)


@given(generators, sizes, st.sampled_from([Cauchy(), Gaussian(np.ones(1)), NearGaussian(np.ones(1))]), st.booleans())
def test_pivoted_cholesky_recovers_a_singular_gram_matrix(rng, size, kernel, randomly):
    points = np.repeat(rng.standard_normal((12, size)), 3, axis=0)
    pivots, features = pivoted_cholesky(kernel, points, 36, 1e-10, rng if randomly else None)
    assert len(pivots) <= 12
    assert features @ features.T == pytest.approx(kernel(points, points), abs=1e-8)


@given(generators, sizes, st.sampled_from([0.1, 1.0, 30.0, 1e6]))
def test_near_gaussian_matches_its_formula_and_never_underflows(rng, size, spread):
    (left, right), scales = spread * rng.standard_normal((2, 20, size)), rng.uniform(0.5, 2, size)
    halves = 0.5 * (((left[:, None] - right) / scales) ** 2).sum(axis=-1)
    gram = NearGaussian(scales)(left, right)
    assert gram == pytest.approx((1 + halves / 64) ** -64, abs=1e-10)
    assert gram == pytest.approx(np.exp(-halves), abs=0.005)
    assert gram.min() > 1e-90


def test_evidence_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    states, controls = rng.standard_normal((40, 2)), rng.standard_normal((40, 1))
    targets = np.sin(states) * (1 + controls) + 0.1 * rng.standard_normal((40, 2))
    evidence, point = Evidence(states, controls, monomials(states, 1), targets), np.array([0.3, 0.6, -1.0])
    assert evidence.loss(point)[1] == pytest.approx(approx_fprime(point, lambda p: evidence.loss(p)[0]), abs=1e-3)


def test_entries_that_a_function_ignores_are_found():
    states, fit = np.random.default_rng(0).standard_normal((100, 6)), None
    for _ in range(2):
        targets = np.sin(states[:, :1]) * states[:, 1:2]
        fit = regression.regress(states, states[:, :0], targets, degree=0, rank=100, previous=fit)
    assert ignored_dimensions(fit.kernel).tolist() == [False, False, True, True, True, True]


@pytest.mark.parametrize("bend", [0, 1])
def test_a_regression_in_blocks_is_the_dense_one_of_all_rows(monkeypatch, bend):
    monkeypatch.setattr(regression, "REGRESSION", regression.RegressionSettings(max_rows=300, block_rows=70))
    rng = np.random.default_rng(0)
    states = rng.uniform(-2, 2, (5000, 1))
    targets = states + bend * np.sin(3 * states) + rng.standard_normal(states.shape)
    fit = regression.regress(states, states[:, :0], targets, degree=1, rank=8)
    design = np.hstack([monomials(states, 1), fit.kernel((states - fit.centre) / fit.spread, fit.landmarks)])
    penalty = block_diag(np.zeros((2, 2)), fit.ridges[0] * fit.kernel(fit.landmarks, fit.landmarks))
    assert bool(len(fit.landmarks)) == bend
    assert fit(states) == pytest.approx(
        design @ np.linalg.solve(design.T @ design + penalty, design.T @ targets), abs=1e-5
    )


@given(st.integers(1, 30), st.sampled_from([0, 0.25, 0.5, 0.97, 1]), st.integers(0, 999))
def test_quantiles_are_numpys(count, share, seed):
    values = np.random.default_rng(seed).normal(size=(3, count))
    assert quantile(values, share) == pytest.approx(np.quantile(values, share, axis=1))


@given(st.integers(1, 6), st.integers(0, 999))
def test_least_squares_has_the_least_norm_when_columns_repeat(rank, seed):
    rng = np.random.default_rng(seed)
    matrix, right = np.tile(rng.normal(size=(20, rank)), 2), rng.normal(size=(20, 2))
    assert least_squares(matrix, right, 1e-9) == pytest.approx(np.linalg.pinv(matrix, 1e-9) @ right)
