import gymnasium as gym
import numpy as np
import pytest

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.filtering.encoding import find_encoding
from rkhs_pi_agent.solvers.discounted.prior import BehaviourPrior

BOX = gym.spaces.Box(-1, 1, (1,))
STATES = np.random.default_rng(0).uniform(-1, 1, (2_000, 1))


def usual(states):
    return 0.4 * np.sin(3 * states)


def logged(actions):
    """One step moves the state by a nonlinear function, and a larger action always pays more."""
    agent = RKHSPI(observation_space=BOX, action_space=BOX, seed=0, gamma=0.8)
    next_states = 0.5 * np.cos(4 * STATES) + 0.1 * actions
    return agent.observe(STATES, actions, actions[:, 0], next_states, truncated=True)


def cost_of_an_offset(actions, offset):
    sample = logged(actions)._learner.sample()
    encoding = find_encoding(sample, unwrapped=False)
    prior = BehaviourPrior.of(sample, encoding, np.ones(1, bool), 1.0, np.random.default_rng(0))
    return prior.cost(encoding(STATES), (usual(STATES) + offset).T).mean()


def test_the_cost_is_that_of_the_gaussian_that_made_the_log():
    actions = usual(STATES) + np.random.default_rng(1).normal(0, 0.1, STATES.shape)
    assert cost_of_an_offset(actions, 0.05) == 0
    assert cost_of_an_offset(actions, 0.4) == pytest.approx(0.4**2 * (100 - 3) - 1, rel=0.1)


def test_uniformly_random_actions_set_no_bounds():
    assert cost_of_an_offset(np.random.default_rng(1).uniform(-1, 1, STATES.shape), 0.6) == 0


def test_a_policy_from_a_log_improves_on_it_and_stays_near_it():
    agent = logged(usual(STATES) + np.random.default_rng(1).normal(0, 0.1, STATES.shape)).refit()
    offsets = agent.predict(STATES)[0] - usual(STATES)
    assert 0.03 < offsets.mean() < 0.2 and np.abs(offsets).max() < 0.35
