import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.model.finite_horizon.dynamics import ControlAffineStep, fit_dynamics
from rkhs_pi_agent.model.finite_horizon.events import AbruptEvent, SmoothEvent, fit_event

generators, sizes = st.integers(0, 2**16).map(np.random.default_rng), st.integers(1, 4)


@given(generators, sizes, sizes)
def test_mean_curvature_averages_each_states_own(rng, size, actions):
    gains, curvature = rng.standard_normal((7, size, actions)), rng.standard_normal((size, size))
    expected = np.mean([control_matrix.T @ curvature @ control_matrix for control_matrix in gains], axis=0)
    assert ControlAffineStep(np.zeros((7, size)), gains).mean_curvature(curvature) == pytest.approx(expected)


def test_dynamics_recover_drift_state_dependent_gain_and_noise():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-2, 2, (1500, 1)), rng.uniform(-1, 1, (1500, 1))
    next_states = states + 0.3 * np.sin(states) + np.cos(states) * actions + 0.05 * rng.standard_normal(states.shape)
    dynamics, probes = fit_dynamics(states, actions, next_states), np.linspace(-1.5, 1.5, 7)[:, None]
    assert dynamics.at(probes).passive == pytest.approx(probes + 0.3 * np.sin(probes), abs=0.02)
    assert dynamics.at(probes).control_matrix[:, 0] == pytest.approx(np.cos(probes), abs=0.03)
    assert abs(dynamics.noise[0, 0]) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("through_the_gain", [True, False])
def test_noise_follows_the_gain_only_where_it_enters_through_it(through_the_gain):
    rng = np.random.default_rng(0)
    states, actions, draws = rng.uniform(-1, 1, (3000, 1)), rng.uniform(-1, 1, (3000, 1)), rng.normal(size=(3000, 1))
    gains, probes = np.exp(states), np.array([[-0.8], [0.8]])
    dynamics = fit_dynamics(states, actions, states + gains * actions + 0.1 * draws * gains**through_the_gain)
    noise = np.abs(dynamics.noise_at(dynamics.at(probes))).ravel()
    assert noise == pytest.approx(0.1 * np.exp(probes[:, 0]) if through_the_gain else [0.1], rel=0.2)


def test_a_speed_limit_does_not_bend_the_dynamics():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-1, 1, (300, 1)), rng.uniform(-1, 1, (300, 1))
    dynamics = fit_dynamics(states, actions, np.minimum(1.1 * states + 0.1 * actions, 1))
    assert dynamics.at(np.array([[-3.0], [0.5]])).passive[:, 0] == pytest.approx([-3.3, 0.55])


def test_a_wall_is_abrupt_and_a_bowl_is_smooth():
    states, noise = np.linspace(-4, 4, 21)[:, None], np.array([[0.1]])
    wall = fit_event(states, 1e4 * (np.abs(states[:, 0] - 2) > 0.5), noise)
    bowl = fit_event(states, states[:, 0] ** 2, noise)
    assert isinstance(wall, AbruptEvent) and isinstance(bowl, SmoothEvent)
    between_samples = np.array([[0.2]])
    assert [wall(between_samples, beta)[0] for beta in (-1, 0, 1)] == [0, 1e4, 1e4]
    assert bowl(between_samples, 0)[0] == pytest.approx(0.04, abs=1e-2)
