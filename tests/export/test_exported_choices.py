"""An export with discrete actions takes the options that `predict` takes, with memory and without."""

import gymnasium as gym
import numpy as np
import pytest
from exported import c_program, running, stepping
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, flatten
from gymnasium.wrappers import TimeLimit

from rkhs_pi_agent import RKHSPI


class Cart(gym.Env):
    """Two thrusters should bring it to rest at zero. Its speed cannot be read."""

    observation_space = Dict(position=Box(-9, 9, (1,)), site=Discrete(2, start=5))
    action_space = MultiDiscrete([3, 2], start=[-1, 7])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position, self.speed, self.site = self.np_random.uniform(-2, 2), 0.0, self.np_random.integers(5, 7)
        return self.reading(), {}

    def step(self, action):
        self.speed = 0.9 * self.speed + 0.08 * action[0] + 0.04 * (action[1] - 7.5)
        self.position += self.speed
        return self.reading(), -(self.position**2), False, False, {}

    def reading(self):
        return {"position": np.float32([self.position]), "site": self.site}


@pytest.fixture(scope="module")
def remembering():
    return RKHSPI(env=TimeLimit(Cart(), 30), seed=0).learn(450)


@pytest.mark.parametrize("name", ["policy.c", "policy.onnx"])
def test_with_memory(remembering, name, tmp_path):
    env, state = Cart(), None
    remembering.export(tmp_path / name)
    observation, _ = env.reset(seed=3)
    with stepping(tmp_path / name) as step:
        for at in range(40):
            action, state = remembering.predict(observation, state, [at == 0], deterministic=True)
            assert step(flatten(env.observation_space, observation), at == 0).tolist() == action.tolist()
            observation = env.step(action)[0]
    assert state is not None and abs(env.position) < 0.25 and abs(env.speed) < 0.15


def test_the_c_names_each_value_and_refuses_what_is_no_option(remembering, tmp_path):
    remembering.export(tmp_path / "policy.c")
    assert "observation[2]  \"observation['site'] == 6\"" in (tmp_path / "policy.h").read_text()
    with c_program(tmp_path / "policy.c") as call:
        call("init")
        assert [call("applied", each)[0] for each in ([1, 8], [1, 9], [0.5, 7], [np.nan, 7])] == [0, 1, 1, 1]


def test_without_memory(tmp_path):
    agent = RKHSPI(env="CartPole-v1", seed=0, history=0).learn(200)
    observations = agent.replay_buffer.observations[:, 0]
    expected = agent.predict(observations, deterministic=True)[0]
    for name in ("policy.c", "policy.onnx"):
        agent.export(tmp_path / name)
        with running(tmp_path / name) as act:
            assert act(observations)[:, 0].tolist() == expected.tolist() and set(expected) == {0, 1}
