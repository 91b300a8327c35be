"""Unusual observation spaces come back as they were given, from the agent and from its file."""

import io

import numpy as np
import pytest
from gymnasium.spaces import Box, Dict
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent import RKHSPI

NAMES = st.text(max_size=2) | st.integers(-9, 9)


def reloaded(agent):
    agent.save(file := io.BytesIO())
    return RKHSPI.load(file)


@given(st.lists(NAMES | st.tuples(NAMES, NAMES), min_size=1, max_size=4, unique=True))
def test_any_plain_keys(keys):
    space = Dict([(key, Box(-1, 1, (size,))) for size, key in enumerate(keys, 1)], seed=0)
    observation = space.sample()
    agent = reloaded(RKHSPI(observation_space=space, action_space=Box(-1, 1)).observe(observation, [0], 0, observation))
    assert agent.observation_space == space and agent.predict(observation)[0] == 0


def test_numpy_keys_are_saved_and_other_objects_are_named_at_once():
    agent = RKHSPI(observation_space=Dict({np.int64(3): Box(-1, 1)}), action_space=Box(-1, 1))
    assert list(reloaded(agent).observation_space) == [3]
    with pytest.warns(UserWarning, match="cannot write the observation's key b'x'"):
        RKHSPI(observation_space=Dict({b"x": Box(-1, 1)}), action_space=Box(-1, 1))


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.int64, np.uint8, np.uint64])
def test_the_widest_integer_bounds(dtype):
    most = np.iinfo(dtype)
    space = Box(np.array([most.min, 3], dtype), np.array([most.max, 5], dtype), dtype=dtype)
    kept = reloaded(RKHSPI(observation_space=space, action_space=Box(-1, 1))).observation_space
    assert (kept.low.tolist(), kept.high.tolist()) == ([most.min, 3], [most.max, 5])
    assert space.contains(kept.sample())
