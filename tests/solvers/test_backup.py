import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.special import ndtr

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.model.finite_horizon.dynamics import ControlAffineStep
from rkhs_pi_agent.numerics.gp.nystrom import NystromRegressor, Resolution
from rkhs_pi_agent.numerics.polynomials import Quadratic
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo, fit_cost_to_go
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import LookAhead
from rkhs_pi_agent.solvers.finite_horizon.noise import Cubature, tail_expectation

generators, sizes = st.integers(0, 2**16).map(np.random.default_rng), st.integers(1, 4)


def fitted(function, rng, size):
    states = rng.standard_normal((200, size))
    return fit_cost_to_go(NystromRegressor(states, Resolution(40, 2.0, 1e-3, 0.01), rng), function(states))


@given(generators, sizes)
def test_cost_to_go_gradient_matches_finite_differences(rng, size):
    value = fitted(lambda x: np.cos(2 * x).sum(axis=1) + x[:, 0] ** 2, rng, size)
    point = 2 * rng.standard_normal(size)
    numeric = approx_fprime(point, lambda x: value(x[None])[0], 1e-7)
    assert value.with_gradient(point[None])[1][0] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


@given(generators, sizes)
def test_look_ahead_finds_the_bounded_minimum_of_a_quadratic(rng, size):
    root, passive, gain = np.eye(size) + 0.3 * rng.standard_normal((size, size)), *rng.standard_normal((2, 1, size))
    affine_step, cost = (
        ControlAffineStep(passive, np.diag(gain[0])),
        ActionCost(np.zeros(()), np.zeros(size), np.eye(size)),
    )

    def bowl(x):
        return ((x @ root) ** 2).sum(axis=-1)

    look_ahead = LookAhead.onto(fitted(lambda x: 50 + bowl(x), rng, size), affine_step, cost)
    best = minimize(lambda a: cost(a) + bowl(affine_step(a))[0], np.zeros(size), bounds=[(-1, 1)] * size)
    assert look_ahead.search(affine_step, cost, np.zeros((1, size)))[1][0] == pytest.approx(50 + best.fun, abs=0.03)


@given(generators, sizes, st.booleans())
def test_cubature_is_exact_for_a_quadratic(rng, size, varying):
    noise, root = rng.standard_normal((3, size, size) if varying else (size, size)), rng.standard_normal((size, size))
    basis, matrix = fitted(lambda x: x[:, 0], rng, size).basis, root @ root.T
    function = CostToGo(basis, 0.0, 1.0, Quadratic(1.0, np.zeros(size), matrix), np.zeros(len(basis.landmarks)))
    expected = 0.5 * (noise * (function.curvature @ noise)).sum(axis=(-2, -1))
    assert Cubature(basis, rng.standard_normal((3, size)), noise).jensen_gap(function) == pytest.approx(
        expected, abs=1e-9
    )


def test_tail_expectation_sees_a_rare_jump():
    states = np.array([[0.0], [-0.2], [-0.3]])
    assert tail_expectation(lambda x: x[:, 0] > 0, states, np.array([[0.1]])) == pytest.approx(ndtr([0, -2, -3]), 0.3)


def test_territory_keeps_states_on_the_circle_that_the_data_lies_on():
    angles = np.linspace(0, 6, 100)
    domain = StateDomain(np.column_stack([np.cos(angles), np.sin(angles)]), margin=0.1)
    assert np.linalg.norm(domain.project(np.array([[0.75, 0.75], [0, -0.95]])), axis=1) == pytest.approx(1, abs=5e-3)
