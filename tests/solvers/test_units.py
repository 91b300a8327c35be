"""No unit or offset of the reward, the observations or the actions changes what is learned."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from toys import Centre, Reach, Tank, run, transitions

from rkhs_pi_agent import RKHSPI


class InUnits(gym.Wrapper):
    """Each of the three is a factor and an offset."""

    def __init__(self, env, reward=(1, 0), observation=(1, 0), action=(1, 0)):
        super().__init__(env)
        self.paid, self.read, self.sent = reward, observation, action
        bounds = (np.polyval(action, each.astype(float)) for each in (env.action_space.low, env.action_space.high))
        self.action_space = Box(*bounds, dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, env.observation_space.shape, np.float64)

    def reset(self, **keywords):
        return np.polyval(self.read, self.env.reset(**keywords)[0].astype(float)), {}

    def step(self, action):
        space = self.env.action_space
        action = ((action - self.sent[1]) / self.sent[0]).clip(space.low, space.high).astype(space.dtype)
        observation, reward, *rest = self.env.step(action)
        return np.polyval(self.read, observation.astype(float)), np.polyval(self.paid, float(reward)), *rest


class Cliff(Centre):
    def step(self, action):
        observation, reward, _, *rest = super().step(action)
        return observation, reward - 30 * (falls := abs(self.x) > 1.1), falls, *rest


def undeclared():
    """Its control cost would be false in other units."""
    env = Reach()
    del env.control_problem
    return env


PLANTS = {
    "discounted": (Centre, {}),
    "termination": (Cliff, {}),
    "horizon": (undeclared, {"horizon": 10, "time_index": 1}),
    "set point": (Tank, {"track": {0: 1}}),
}


@cache
def earned(plant, **units):
    make_env, keywords = PLANTS[plant]
    agent = RKHSPI(env=InUnits(make_env(), **units), seed=100, **keywords).learn(150)
    assert plant != "termination" or transitions(agent).terminated.any()
    env = InUnits(make_env(), **units | {"reward": (1, 0)})
    return sum(run(agent, env, seed)[2].sum() for seed in range(3))


@pytest.mark.filterwarnings("ignore:the bounds of action")
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 1e4), (1e12, -1e4)])
@pytest.mark.parametrize("plant", PLANTS)
def test_the_policy_earns_the_same_in_other_units(plant, unit, offset):
    """Where episodes terminate, an offset of the reward is another task: it pays or charges for staying alive."""
    reward = unit, unit * offset * (plant != "termination")
    units = {"reward": reward, "observation": (1 / unit, offset / unit), "action": (unit, unit * offset)}
    assert earned(plant, **units) == pytest.approx(earned(plant), rel=0.05)
