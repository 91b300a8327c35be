"""Entries that are constant, or linear in others, are left out of the model and can be recovered."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.redundancy import Redundancy, is_noise


@given(st.integers(1, 5), st.integers(0, 2**32))
def test_it_finds_the_sums_and_restores_them(rank, seed):
    rng = np.random.default_rng(seed)
    own = rng.normal(size=(60, rank))
    readings = np.hstack([own, own @ rng.normal(size=(rank, 9)) + 3, np.full((60, 1), 7)]) * np.logspace(
        -4, 4, rank + 10
    )
    found = Redundancy.of(
        readings.astype(np.float32).astype(float), np.ptp(readings, axis=0) == 0, np.ones(rank + 10, bool)
    )
    assert found.dimensions.tolist() == list(range(rank, rank + 10))
    found.restore(states := readings.T * (np.arange(rank + 10) < rank)[:, None])
    assert (np.abs(states.T - readings) < 1e-4 * np.abs(readings).max(axis=0)).all()


def test_noisy_copies_and_too_few_readings_prove_nothing():
    rng, varies, eligible = np.random.default_rng(0), np.zeros(30, bool), np.ones(30, bool)
    assert Redundancy.of(rng.normal(size=(99, 1)) + 1e-3 * rng.normal(size=(99, 30)), varies, eligible) is None
    assert Redundancy.of(rng.normal(size=(12, 30)), varies, eligible) is None
    assert len(Redundancy.of(np.ones((12, 30)), ~varies, eligible).dimensions) == 29


def test_white_noise_is_kept_only_if_it_matters():
    """Entry 0 is a position. Entries 1 to 4 are a push on it, a price, a reward's target and a poor sensor."""
    rng, count = np.random.default_rng(0), 1_000
    readings, actions = rng.normal(size=(count + 1, 16)), rng.uniform(-1, 1, (count, 1))
    for row in range(count):
        readings[row + 1, 0] = 0.9 * readings[row, 0] + actions[row, 0] + 0.05 * readings[row, 1]
    readings[:, 4] += readings[:, 0]
    costs, zeros = readings[:-1, 2] * actions[:, 0] + 0.3 * readings[:-1, 3] ** 2, np.zeros(count, bool)
    sample = Sample(readings[:-1], actions, actions, actions, costs, readings[1:], zeros, zeros, zeros, zeros)
    assert np.flatnonzero(~is_noise(sample)).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("history", [0, 2])
def test_a_padded_observation_is_learned_saved_and_exported(history, tmp_path):
    def padded(observation):
        return np.concatenate([np.arange(20), observation, np.outer([2, -3, 5], observation).ravel()], dtype=np.float32)

    env = gym.wrappers.TransformObservation(gym.make("CartPole-v1"), padded, Box(-np.inf, np.inf, (36,)))
    RKHSPI(env=env, seed=0, history=history).learn(150).save(tmp_path / "agent")
    agent = RKHSPI.load(tmp_path / "agent")
    assert history or len(agent._learner.solution.policy.low) == 4
    assert all(agent.export(tmp_path / name).error < 1e-4 for name in ("policy.c", "policy.onnx"))
