"""Where the dynamics are hard to learn, the model becomes an ensemble."""

import io

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.model.discounted.transition import fit_ensemble
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.tuning import Capacity, Tuning

CAPACITY = Capacity(windows_per_member=200, usual_windows=300)


def ensemble_of(dynamics, count):
    rng = np.random.default_rng(0)
    states, actions = np.split(rng.uniform(-1, 1, (3, count)).astype(np.float32), [2])
    moves = dynamics(states, actions, rng.standard_normal(states.shape)).astype(np.float32)
    rows, ended = np.arange(count)[None], np.zeros(count, bool)
    windows = Windows(rows, states, actions, actions[:0], np.zeros(count), states + moves, ended)
    return fit_ensemble(windows, np.zeros(0, int), count, (), True, CAPACITY, rng)


def impacts(states, actions, _):
    return np.sign(np.sin(4 * states + 3 * actions) * states[::-1]) + states


def test_it_grows_with_the_data_only_where_a_kernel_leaves_error():
    assert [len(ensemble_of(impacts, count)) for count in (190, 450, 1_000)] == [1, 3, 4]
    assert len(ensemble_of(lambda states, actions, _: np.sin(2 * states) * actions, 1_000)) == 1
    assert len(ensemble_of(lambda states, actions, noise: states + actions + noise, 1_000)) == 1


def test_its_members_disagree_where_they_err():
    states, actions = np.split(np.random.default_rng(1).uniform(-1, 1, (3, 2_000)).astype(np.float32), [2])
    predictions = np.array([member(states, actions)[0] for member in ensemble_of(impacts, 1_000)])
    errors = np.abs(predictions - impacts(states, actions, None)).mean(axis=(0, 1))
    assert np.corrcoef(errors, predictions.std(axis=0).mean(axis=0))[0, 1] > 0.4


class Sticky(gym.Env):
    """A point that slips or sticks, pushed by the sum of several actions."""

    observation_space = Box(-2, 2, (2,))

    def __init__(self, actions, reward):
        self.action_space, self.reward = Box(-1, 1, (actions,)), reward

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.steps = self.np_random.uniform(-1.5, 1.5, 2).astype(np.float32), 0
        return self.state, {}

    def step(self, action):
        push = np.array([action[::2].mean(), action[1::2].mean()])
        self.state = (self.state + 0.3 * push * np.where(self.state * push > 0, 0.2, 1)).clip(-2, 2).astype(np.float32)
        self.steps += 1
        return self.state, self.reward(float(np.linalg.norm(self.state))), False, self.steps == 25, {}


@pytest.mark.parametrize(
    ("actions", "reward"),
    [(6, np.negative), (2, lambda distance: float(distance < 0.4)), (2, lambda distance: 1 / (0.02 + distance**2))],
    ids=["many actions", "sparse", "peaked"],
)
def test_an_agent_learns_on_one_and_resumes_exactly_on_any_threads(actions, reward):
    tuning, env = (
        Tuning(capacity=Capacity(rough=0.01, windows_per_member=200, usual_windows=500)),
        Sticky(actions, reward),
    )
    agent = RKHSPI(env=env, seed=0, tuning=tuning).learn(700)
    assert len(agent._learner.solution.model.ensemble) == 4
    for seed in range(5):
        observation = env.reset(seed=seed)[0]
        for _ in range(25):
            observation = env.step(agent.predict(observation)[0])[0]
        assert np.linalg.norm(observation) < 0.45

    agent.save(file := io.BytesIO())
    loaded = RKHSPI.load(io.BytesIO(file.getvalue()), n_threads=2)
    loaded._learner.tuning = tuning
    probes = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    assert np.array_equal(agent.refit().predict(probes)[0], loaded.refit().predict(probes)[0])
