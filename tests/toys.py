"""Small environments with known answers."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box


class Reach(gym.Env):
    """x′ = x + u dt + noise for `horizon` steps, then pay weight (x - target)²: linear-quadratic."""

    def __init__(self, target=0.5, horizon=10, weight=5.0, noise=0.1, speed=5.0):
        self.target, self.horizon, self.weight, self.noise, self.dt = target, horizon, weight, noise, 1 / horizon
        self.action_space = Box(-speed, speed, (1,))
        self.observation_space = Box(-np.inf, np.inf, (2,))
        self.control_problem = {"dt": self.dt, "horizon": horizon, "control_cost": 1.0, "time_index": 1}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t = self.np_random.uniform(-1, 1), 0
        return self.observe(), {}

    def step(self, action):
        u = float(np.clip(action, self.action_space.low, self.action_space.high)[0])
        self.x += u * self.dt + np.sqrt(self.noise * self.dt) * self.np_random.standard_normal()
        cost = 0.5 * u**2 * self.dt + self.state_cost(np.array([[self.x]]), self.t)[0]
        self.t += 1
        return self.observe(), -cost, self.t == self.horizon, False, {}

    def observe(self):
        return np.array([self.x, self.t / self.horizon], np.float32)

    def state_cost(self, states, step):
        return (step == self.horizon - 1) * self.weight * (states[:, 0] - self.target) ** 2

    def curvature(self, step):
        """Riccati's p: the cost to go before `step` is p (x - target)² plus a constant."""
        return 1 / (1 / self.weight + 2 * self.dt * (self.horizon - step))

    def best_action(self, x, step):
        return -2 * self.curvature(step) * (x - self.target)

    def cost_to_go(self, x, step):
        noise = sum(self.curvature(later) for later in range(step + 1, self.horizon + 1)) * self.noise * self.dt
        return self.curvature(step) * (x - self.target) ** 2 + noise

    def log_psi(self, x, step):
        """The passive path integral, with λ = noise."""
        return -self.curvature(step) * (x - self.target) ** 2 / self.noise + 0.5 * np.log(
            self.curvature(step) / self.weight
        )


class Centre(gym.Env):
    """Deterministic and undeclared: steer x to 0. The action's midpoint is at rest."""

    def __init__(self, low=-1.0, high=1.0, dtype=np.float32, unit=1.0, reward_scale=1.0, reward_shift=0.0):
        self.action_space = Box(low, high, (1,), dtype)
        self.observation_space = Box(-np.inf, np.inf, (1,), np.float64)
        self.unit, self.reward_scale, self.reward_shift = unit, reward_scale, reward_shift

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t = self.np_random.uniform(-1, 1), 0
        return self.observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        u = self.push(action)
        reward = self.reward_shift - self.reward_scale * (self.x**2 + 0.1 * u**2)
        self.x, self.t = self.x + 0.2 * u, self.t + 1
        return self.observe(), reward, False, self.t == 20, {}

    def observe(self):
        return np.array([self.x * self.unit])

    def push(self, action):
        low, high = self.action_space.low[0], self.action_space.high[0]
        return float(2 * (action[0] - low) / (high - low) - 1)


class Counter(gym.Env):
    """Observes its own step count, and pays 1 a step. Episodes last `length`."""

    observation_space, action_space = Box(0, 100, (1,)), Box(-1, 1, (1,))

    def __init__(self, length=3, terminated=True, truncated=False):
        self.length, self.ends = length, (terminated, truncated)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.t += 1
        return np.full(1, self.t, np.float32), -1.0, *(self.t == self.length and end for end in self.ends), {}


class Faulty(Reach):
    """Goes wrong on step number `at`, once."""

    def __init__(self, fault="raise", at=25):
        super().__init__()
        self.fault, self.left = fault, at

    def step(self, action):
        observation, reward, *rest = super().step(action)
        self.left -= 1
        if self.left == -1:
            if self.fault in ("raise", "interrupt"):
                raise RuntimeError("motor fault") if self.fault == "raise" else KeyboardInterrupt
            observation = {"observation": observation * np.nan, "shape": np.zeros(3)}.get(self.fault, observation)
            reward = np.nan if self.fault == "reward" else reward
        return observation, reward, *rest


class Tank(gym.Env):
    """A level that lags behind a valve and an unmeasured `load`, `delay` steps late. It reads [level, set point].

    The valve runs from 0 to 10, and holds a level of a tenth of that. `aim(step)` replaces the random set points.
    """

    observation_space, action_space = Box(-np.inf, np.inf, (2,), np.float64), Box(0, 10, (1,), np.float64)

    def __init__(self, delay=2, load=0.0, aim=None, length=100, start=0.3, noise=0.001):
        self.delay, self.load, self.aim, self.length, self.start, self.noise = delay, load, aim, length, start, noise

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.level, self.t, self.pipe = self.start, 0, [10 * self.start] * self.delay
        return self.observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.pipe.append(float(action[0]))
        self.level += 0.15 * (self.pipe.pop(0) / 10 + self.load - self.level)
        reward, self.t = -abs(self.level - self.set_point), self.t + 1
        return self.observe(), reward, False, self.t == self.length, {}

    def observe(self):
        if self.aim or self.t % 25 == 0:
            self.set_point = self.aim(self.t) if self.aim else self.np_random.uniform(0.3, 0.7)
        return np.array([self.level + self.noise * self.np_random.standard_normal(), self.set_point])


class PI:
    """A sluggish controller for `Tank`, which keeps the actions that it has asked for."""

    def __init__(self):
        self.asked, self.resets = [], 0

    def reset(self):
        self.integral, self.resets = 3.0, self.resets + 1

    def __call__(self, observation):
        error = observation[1] - observation[0]
        self.integral += 0.4 * error
        self.asked.append(np.clip(self.integral + 2 * error, 0, 10))
        return [self.asked[-1]]


def run(agent, env, seed=0):
    """One episode's observations after each step, actions and rewards."""
    observation, state, steps, done = env.reset(seed=seed)[0], None, [], False
    while not done:
        action, state = agent.predict(observation, state, episode_start=not steps)
        observation, reward, *ends, _ = env.step(action)
        steps.append((observation, action, reward))
        done = any(ends)
    return tuple(map(np.array, zip(*steps, strict=True)))


def transitions(agent):
    return agent._learner.buffer.transitions


def at(positions, step=0, horizon=10):
    """Observations of `Reach`."""
    return np.column_stack([positions, np.full(len(positions), step / horizon)])


PROBES = at(np.linspace(-0.8, 0.8, 9))

gym.register("Reach-v0", "toys:Reach")
gym.register("Faulty-v0", Faulty, disable_env_checker=True)
