"""A boat that must hold its place in a current. The environment tells the agent nothing about itself."""

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI


class Boat(gym.Env):
    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)  # metres, metres a second
    action_space = gym.spaces.Box(-100.0, 300.0, (1,))  # newtons

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform([-5, -1], [5, 1])
        return self.state, {}

    def step(self, action):
        position, speed = self.state
        drag = 40 * (speed + 1) * abs(speed + 1)
        speed += 0.2 * (action[0] - drag) / 100
        self.state = np.array([position + 0.2 * speed, speed])
        return self.state, -abs(position) - 1e-5 * float(action[0]) ** 2, False, False, {}


env = gym.wrappers.TimeLimit(Boat(), 100)
agent = RKHSPI(env=env, seed=0).learn(1_000)
print(agent.diagnose())

observation, _ = env.reset(seed=1)
for _ in range(100):
    observation, *_ = env.step(agent.predict(observation)[0])
print(f"after 20 s the boat is {abs(observation[0]):.2f} m from its place")
