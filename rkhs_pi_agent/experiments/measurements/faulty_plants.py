"""A cart on a line and a pendulum, with the faults of real plants."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.suite.metering import account, metered
from rkhs_pi_agent.numerics.arrays import Array

Env = gym.Env[Any, Any]
Step = tuple[Array, Any, bool, bool, dict[str, Any]]


class Cart(Env):
    """Bring a unit mass to rest at zero. Commands arrive `delay` steps late, and `slope` adds a steady force."""

    action_space = Box(-2, 2, (1,))

    def __init__(self, sensors: int = 2, delay: int = 0, slope: float = 0.0, gain: float = 1.0) -> None:
        self.observation_space = Box(-np.inf, np.inf, (sensors,))
        self.sensors, self.delay, self.slope, self.gain = sensors, delay, slope, gain

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.state, self.t, self.queue = self.np_random.uniform([-1, -0.5], [1, 0.5]), 0, [0.0] * self.delay
        return self.state[: self.sensors].astype(np.float32), {}

    def step(self, action: Array) -> Step:
        self.queue.append(float(action[0]))
        command = self.queue.pop(0)
        force = self.gain * command + self.slope
        self.state, self.t = self.state + np.array([0.1 * self.state[1] + 0.005 * force, 0.1 * force]), self.t + 1
        cost = self.state**2 @ [1, 0.1] + 0.05 * command**2
        return self.state[: self.sensors].astype(np.float32), -cost, False, self.t == 50, {}


class Glitching(gym.Wrapper[Any, Any, Any, Any]):
    """On a `share` of the steps, and for `burst` steps each time, the reading or the reward is wrong."""

    def __init__(self, env: Env, fault: str, share: float = 0.01, burst: int = 1, seed: int = 7) -> None:
        super().__init__(env)
        self.fault, self.share, self.burst = fault, share, burst
        self.rng, self.left, self.count = np.random.default_rng(seed), 0, 0
        self.rows: list[int] = []

    def reset(self, **keywords: Any) -> tuple[Array, dict[str, Any]]:
        self.last, info = self.env.reset(**keywords)
        return self.last, info

    def step(self, action: Array) -> Step:
        reading, reward, terminated, truncated, info = self.env.step(action)
        self.left = self.burst if self.rng.random() < self.share / self.burst else self.left - 1
        if self.left > 0:
            self.rows.append(self.count)
            spike = np.eye(len(reading), dtype=np.float32)[self.rng.integers(len(reading))]
            reading = {
                "spike": reading + 10 * spike,
                "sentinel": np.where(spike, np.float32(65535), reading),
                "frozen": self.last,
                "zeroed": 0 * reading,
            }.get(self.fault, reading)
            reward = self.rng.choice([-1e6, 500]) if self.fault == "reward" else reward
        self.last, self.count = reading, self.count + 1
        return reading, reward, terminated, truncated, info


def pendulum(read: Callable[[float, float], list[float]]) -> Env:
    """Pendulum as `read(angle, speed)` shows it. The angle is in (-π, π], and zero is upright."""
    size = len(read(0.0, 0.0))
    return wrappers.TransformObservation(
        gym.make("Pendulum-v1"),
        lambda seen: np.array(read(np.arctan2(seen[1], seen[0]), seen[2]), np.float32),
        Box(-np.inf, np.inf, (size,)),
    )


def stacked(env: Env, depth: int, padding: Any = "reset") -> Env:
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, depth, padding_type=padding))


def cost(agent: RKHSPI, make_env: Callable[[], Env] = Cart, episodes: int = 10) -> float:
    return -mean_return(agent, make_env, episodes)


PLANTS: dict[str, tuple[Callable[[], Env], int]] = {
    "cart": (Cart, 1_000),
    "cart-no-speed": (partial(Cart, sensors=1), 1_000),
    "cart-delay": (partial(Cart, delay=3), 1_000),
    "cart-stacked": (lambda: stacked(Cart(sensors=1), 2, "zero"), 1_000),
    "pendulum": (partial(gym.make, "Pendulum-v1"), 1_000),
    "pendulum-degrees": (partial(pendulum, lambda angle, speed: [np.degrees(angle) % 360, speed]), 1_000),
    "pendulum-no-speed": (partial(pendulum, lambda angle, _: [np.cos(angle), np.sin(angle)]), 1_000),
    "pendulum-stacked": (lambda: stacked(PLANTS["pendulum-no-speed"][0](), 3, "zero"), 3_000),
}
GLITCHES = ("spike", "sentinel", "frozen", "zeroed", "reward")


def learned(env: Env, steps: int, seed: int, **settings: Any) -> tuple[RKHSPI, dict[str, Any]]:
    """A trained agent, and the figures of its run."""
    agent, meters = metered(lambda: RKHSPI(env=env, seed=seed, **settings).learn(steps))
    told = account(agent)
    return agent, {"findings": len(told["findings"]), "candidate": told["candidate"], "CPU s": meters["cpu_seconds"]}


def learn_on(plant: str, glitch: str | None, seed: int) -> dict[str, Any]:
    """With a `glitch` on 1% of the training steps. The cost is that of 50 episodes without it."""
    make_env, steps = PLANTS[plant]
    agent, figures = learned(Glitching(make_env(), glitch, seed=seed) if glitch else make_env(), steps, seed)
    return {"cost": cost(agent, make_env, 50)} | figures
