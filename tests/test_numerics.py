import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize
from scipy.special import ndtr

from rkhs_pi_agent import regression
from rkhs_pi_agent.desirability import CostToGo, fit_cost_to_go
from rkhs_pi_agent.dynamics import Steering, fit_dynamics
from rkhs_pi_agent.effort import ActionCost
from rkhs_pi_agent.embedding import Embedding, Resolution
from rkhs_pi_agent.events import AbruptEvent, SmoothEvent, fit_event
from rkhs_pi_agent.evidence import Evidence, ignored_entries
from rkhs_pi_agent.kernels import Cauchy, Gaussian, NearGaussian, pivoted_cholesky
from rkhs_pi_agent.noise import Cubature, tail_expectation
from rkhs_pi_agent.policy import LookAhead
from rkhs_pi_agent.polynomials import Quadratic, monomials
from rkhs_pi_agent.territory import Territory

generators, sizes = st.integers(0, 2**16).map(np.random.default_rng), st.integers(1, 4)


def fitted(function, rng, size):
    states = rng.standard_normal((200, size))
    return fit_cost_to_go(Embedding(states, Resolution(40, 2.0, 1e-3, 0.01), rng), function(states))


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


@given(generators, sizes, sizes)
def test_mean_curvature_averages_each_states_own(rng, size, actions):
    gains, curvature = rng.standard_normal((7, size, actions)), rng.standard_normal((size, size))
    expected = np.mean([gain.T @ curvature @ gain for gain in gains], axis=0)
    assert Steering(np.zeros((7, size)), gains).mean_curvature(curvature) == pytest.approx(expected)


@given(generators, sizes)
def test_cost_to_go_gradient_matches_finite_differences(rng, size):
    value = fitted(lambda x: np.cos(2 * x).sum(axis=1) + x[:, 0] ** 2, rng, size)
    point = 2 * rng.standard_normal(size)
    numeric = approx_fprime(point, lambda x: value(x[None])[0], 1e-7)
    assert value.with_gradient(point[None])[1][0] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


@given(generators, sizes)
def test_look_ahead_finds_the_bounded_minimum_of_a_quadratic(rng, size):
    root, passive, gain = np.eye(size) + 0.3 * rng.standard_normal((size, size)), *rng.standard_normal((2, 1, size))
    steering, cost = Steering(passive, np.diag(gain[0])), ActionCost(np.zeros(()), np.zeros(size), np.eye(size))

    def bowl(x):
        return ((x @ root) ** 2).sum(axis=-1)

    look_ahead = LookAhead.onto(fitted(lambda x: 50 + bowl(x), rng, size), steering, cost)
    best = minimize(lambda a: cost(a) + bowl(steering(a))[0], np.zeros(size), bounds=[(-1, 1)] * size)
    assert look_ahead.search(steering, cost, np.zeros((1, size)))[1][0] == pytest.approx(50 + best.fun, abs=0.03)


@given(generators, sizes, st.booleans())
def test_cubature_is_exact_for_a_quadratic(rng, size, varying):
    noise, root = rng.standard_normal((3, size, size) if varying else (size, size)), rng.standard_normal((size, size))
    chart, matrix = fitted(lambda x: x[:, 0], rng, size).chart, root @ root.T
    function = CostToGo(chart, 0.0, 1.0, Quadratic(1.0, np.zeros(size), matrix), np.zeros(len(chart.landmarks)))
    expected = 0.5 * (noise * (function.curvature @ noise)).sum(axis=(-2, -1))
    assert Cubature(chart, rng.standard_normal((3, size)), noise).gain(function) == pytest.approx(expected, abs=1e-9)


def test_tail_expectation_sees_a_rare_jump():
    states = np.array([[0.0], [-0.2], [-0.3]])
    assert tail_expectation(lambda x: x[:, 0] > 0, states, np.array([[0.1]])) == pytest.approx(ndtr([0, -2, -3]), 0.3)


def test_evidence_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    states, controls = rng.standard_normal((40, 2)), rng.standard_normal((40, 1))
    targets = np.sin(states) * (1 + controls) + 0.1 * rng.standard_normal((40, 2))
    evidence, point = Evidence(states, controls, monomials(states, 1), targets), np.array([0.3, 0.6, -1.0])
    assert evidence.loss(point)[1] == pytest.approx(approx_fprime(point, lambda p: evidence.loss(p)[0]), abs=1e-3)


def test_dynamics_recover_drift_state_dependent_gain_and_noise():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-2, 2, (1500, 1)), rng.uniform(-1, 1, (1500, 1))
    arrivals = states + 0.3 * np.sin(states) + np.cos(states) * actions + 0.05 * rng.standard_normal(states.shape)
    dynamics, probes = fit_dynamics(states, actions, arrivals), np.linspace(-1.5, 1.5, 7)[:, None]
    assert dynamics.at(probes).passive == pytest.approx(probes + 0.3 * np.sin(probes), abs=0.02)
    assert dynamics.at(probes).gain[:, 0] == pytest.approx(np.cos(probes), abs=0.03)
    assert abs(dynamics.noise[0, 0]) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("through_the_gain", [True, False])
def test_noise_follows_the_gain_only_where_it_enters_through_it(through_the_gain):
    rng = np.random.default_rng(0)
    states, actions, draws = rng.uniform(-1, 1, (3000, 1)), rng.uniform(-1, 1, (3000, 1)), rng.normal(size=(3000, 1))
    gains, probes = np.exp(states), np.array([[-0.8], [0.8]])
    dynamics = fit_dynamics(states, actions, states + gains * actions + 0.1 * draws * gains**through_the_gain)
    noise = np.abs(dynamics.noise_at(dynamics.at(probes))).ravel()
    assert noise == pytest.approx(0.1 * np.exp(probes[:, 0]) if through_the_gain else [0.1], rel=0.2)


def test_the_outward_action_leads_furthest_from_the_data():
    rng = np.random.default_rng(0)
    states, actions = rng.normal([5, 0], [0.01, 100], (300, 2)), rng.uniform(-1, 1, (300, 2))
    gain = np.array([[1e-5, 2e-5], [-0.1, 0.3]])
    angles = np.linspace(0, 2 * np.pi, 2000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = (((states[:5, None] + circle @ gain.T - states.mean(axis=0)) / states.std(axis=0)) ** 2).sum(axis=-1)
    outward = fit_dynamics(states, actions, states + actions @ gain.T).outward(states[:5])
    assert outward == pytest.approx(circle[reach.argmax(axis=1)], abs=0.02)


def test_a_speed_limit_does_not_bend_the_dynamics():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-1, 1, (300, 1)), rng.uniform(-1, 1, (300, 1))
    dynamics = fit_dynamics(states, actions, np.minimum(1.1 * states + 0.1 * actions, 1))
    assert dynamics.at(np.array([[-3.0], [0.5]])).passive[:, 0] == pytest.approx([-3.3, 0.55])


def test_entries_that_a_function_ignores_are_found():
    states, fit = np.random.default_rng(0).standard_normal((100, 6)), None
    for _ in range(2):
        targets = np.sin(states[:, :1]) * states[:, 1:2]
        fit = regression.regress(states, states[:, :0], targets, degree=0, rank=100, previous=fit)
    assert ignored_entries(fit.kernel).tolist() == [False, False, True, True, True, True]


@pytest.mark.parametrize("bend", [0, 1])
def test_a_regression_in_blocks_is_the_dense_one_of_all_rows(monkeypatch, bend):
    monkeypatch.setattr(regression, "MOST_ROWS", 300)
    monkeypatch.setattr(regression, "BLOCK_ROWS", 70)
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


def test_a_wall_is_abrupt_and_a_bowl_is_smooth():
    states, noise = np.linspace(-4, 4, 21)[:, None], np.array([[0.1]])
    wall = fit_event(states, 1e4 * (np.abs(states[:, 0] - 2) > 0.5), noise)
    bowl = fit_event(states, states[:, 0] ** 2, noise)
    assert isinstance(wall, AbruptEvent) and isinstance(bowl, SmoothEvent)
    between_samples = np.array([[0.2]])
    assert [wall(between_samples, caution)[0] for caution in (-1, 0, 1)] == [0, 1e4, 1e4]
    assert bowl(between_samples, 0)[0] == pytest.approx(0.04, abs=1e-2)


def test_territory_keeps_states_on_the_circle_that_the_data_lies_on():
    angles = np.linspace(0, 6, 100)
    territory = Territory(np.column_stack([np.cos(angles), np.sin(angles)]), margin=0.1)
    assert np.linalg.norm(territory.confine(np.array([[0.75, 0.75], [0, -0.95]])), axis=1) == pytest.approx(1, abs=5e-3)
