"""VecFrameStack outside VecNormalize, against the same frames stacked with no scaling at all."""

import io
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Dict
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from toys import Centre

from rkhs_pi_agent import RKHSPI


def keyed():
    env = Centre()
    space = Dict({"x": env.observation_space, "far": env.observation_space})
    return gym.wrappers.TransformObservation(env, lambda x: {"x": x, "far": 100 + x}, space)


@pytest.mark.parametrize("make", [partial(gym.make, "Pendulum-v1", max_episode_steps=20), keyed])
def test_the_agent_learns_from_the_original_frames_and_acts_on_the_scaled_ones(make):
    plain = VecFrameStack(DummyVecEnv([make] * 2), 3)
    scaled = VecFrameStack(normalizer := VecNormalize(DummyVecEnv([make] * 2)), 3)
    reference, agent = (RKHSPI(env=env, seed=0, rank=32).learn(60) for env in (plain, scaled))
    np.testing.assert_equal(agent.replay_buffer.next_observations, reference.replay_buffer.next_observations)
    np.testing.assert_equal(agent.replay_buffer.rewards, reference.replay_buffer.rewards)
    assert agent._last_obs is not None

    agent.save(file := io.BytesIO())
    loaded, normalizer.training = RKHSPI.load(file), False
    plain.seed(1), scaled.seed(1)
    original, normalised = plain.reset(), scaled.reset()
    for _ in range(4):  # the first two stacks are padded with zeros
        expected = reference.log_psi(original)
        assert agent.log_psi(normalised) == pytest.approx(expected, rel=1e-3)
        assert loaded.log_psi(normalised) == pytest.approx(expected, rel=1e-3)
        original, normalised = (env.step(np.ones((2, 1), np.float32))[0] for env in (plain, scaled))
